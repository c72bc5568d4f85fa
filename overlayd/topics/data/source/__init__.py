"""A topic's messages at its source."""
