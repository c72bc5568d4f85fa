"""Turns published topology files into scenarios."""
