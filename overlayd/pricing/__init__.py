"""State machines that turn prices into rates."""
