"""A scenario run as real daemon processes on this machine."""
