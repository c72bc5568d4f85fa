"""A stream's inputs, outputs, routes and metrics."""
