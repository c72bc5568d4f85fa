"""The rates of a mesh's edges."""
