from tests.processes import daemons, shared_daemons

__all__ = ["daemons", "shared_daemons"]
