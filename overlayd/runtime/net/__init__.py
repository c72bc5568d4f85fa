"""Sockets, and what Linux adds to them."""
