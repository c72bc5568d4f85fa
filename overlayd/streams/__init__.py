"""Live streams over multicast trees."""
