"""Delay and degradation bounds, which are constraints on links."""
