"""A topic's messages at a host with consumers."""
