"""At the coordinator: each stream's tree, and the flows along it."""
