"""A scenario run as real daemons on this machine, in processes or in containers."""
