from tests.processes import daemons

__all__ = ["daemons"]
