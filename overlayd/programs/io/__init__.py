"""The routes that register programs' flows."""
