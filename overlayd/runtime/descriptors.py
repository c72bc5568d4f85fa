"""How many connections the process may have open."""

import resource
from contextlib import suppress

from overlayd.runtime.net.tcp import MAX_CONNECTIONS

MAX_CONSUMERS = 10_000
# Consumers, and more than the limits of all other lasting requests together.
MAX_HTTP_CONNECTIONS = 12_000
_PLENTY = 4096
_WANTED = 2 * MAX_CONNECTIONS + MAX_CONSUMERS


def allow_many_connections() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _WANTED if hard == resource.RLIM_INFINITY else min(hard, _WANTED)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def room_for_consumers() -> int:
    return _room(MAX_CONSUMERS, 1 / 2)


def room_for_http_connections() -> int:
    return _room(MAX_HTTP_CONNECTIONS, 1 / 4)


def _room(most: int, part_left: float) -> int:
    """Leaves that part of the descriptors, or of `_PLENTY` if there are more, for everything else."""
    soft, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    return most if soft == resource.RLIM_INFINITY else min(most, soft - int(part_left * min(soft, _PLENTY)))
