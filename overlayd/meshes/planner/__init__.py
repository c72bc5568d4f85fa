"""At the coordinator: each mesh's hosts and edges."""
