"""A topic's rate, and which consumers are admitted."""
