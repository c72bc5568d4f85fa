"""Traces paths, and finds the routers that they share."""
