"""A host on real sockets, with its HTTP routes and metrics."""
