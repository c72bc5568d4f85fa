"""Packs spanning trees into a mesh's capacities. Pure computation, cut into short steps."""
