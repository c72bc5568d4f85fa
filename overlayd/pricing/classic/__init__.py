"""The published fixed-step controllers."""
