"""Many hosts in virtual time."""
