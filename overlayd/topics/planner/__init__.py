"""At the coordinator: each topic's source, branches and links."""
