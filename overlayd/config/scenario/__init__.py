"""An overlay described in one file, and the checks that it must pass."""
