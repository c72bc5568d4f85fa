"""Runs a host on real sockets and the real clock, and lends kinds of traffic what their I/O needs."""
