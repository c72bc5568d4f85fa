"""The routes, metrics and saved state of topics."""
