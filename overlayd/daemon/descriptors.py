"""How many connections the process may have open."""

import resource
from contextlib import suppress

from overlayd.daemon.tcp import MAX_CONNECTIONS

MAX_CONSUMERS = 10_000
# Consumers leave these for other hosts, producers and scrapes, or half if there are few.
_RESERVED = 2048
_WANTED = 2 * MAX_CONNECTIONS + MAX_CONSUMERS


def allow_many_connections() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _WANTED if hard == resource.RLIM_INFINITY else min(hard, _WANTED)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def room_for_consumers() -> int:
    soft, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return MAX_CONSUMERS
    return min(MAX_CONSUMERS, soft - min(_RESERVED, soft // 2))
