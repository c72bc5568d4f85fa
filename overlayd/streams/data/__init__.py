"""A stream's data at one host."""
