"""Looks up names without ever making the event loop wait."""

import asyncio
import encodings.idna  # noqa: F401  # Once it has failed to load for want of descriptors, it never does.
import ipaddress
import logging
import socket
import time
from dataclasses import dataclass
from functools import lru_cache

from overlayd.runtime.net.zones import host_of
from overlayd.runtime.threads import in_thread

log = logging.getLogger(__name__)

# A name is only used while its host does not answer, which is just when the record may have changed.
FRESH_FOR = 2.0
MAX_NAMES = 4096
MAX_LOOKUPS = 16
MAX_ADDRESSES = 4


@lru_cache(MAX_NAMES)
def _is_numeric(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    # An IPv6 zone may be any text, and sockets raise more than OSError for some.
    return host.isascii() and host.isprintable()


@dataclass
class _Entry:
    addresses: tuple[str, ...] = ()
    stale_at: float = 0.0
    has_failed: bool = False


class Resolver:
    def __init__(self, family: socket.AddressFamily) -> None:
        self._family = family
        self._entries: dict[str, _Entry] = {}
        self._underway: dict[str, asyncio.Future[tuple[str, ...]]] = {}

    def addresses(self, host: str) -> tuple[str, ...]:
        """What is known now, which may be nothing. Asking starts a lookup if one is due."""
        if _is_numeric(host):
            return (host,)
        if host not in self._entries and len(self._entries) >= MAX_NAMES:
            del self._entries[next(iter(self._entries))]
        entry = self._entries.setdefault(host, _Entry())
        if (
            entry.stale_at <= time.monotonic()
            and host not in self._underway
            and len(self._underway) < MAX_LOOKUPS
        ):
            try:
                lookup = self._underway[host] = in_thread(lambda: self._look_up(host, entry))
                lookup.add_done_callback(lambda _: self._store(host, entry, lookup.result()))
            except RuntimeError:  # Out of threads, for now.
                self._store(host, entry, ())
        return entry.addresses

    async def resolve(self, host: str) -> tuple[str, ...]:
        """Keeps trying until there is an address."""
        while not (found := self.addresses(host)):
            lookup = self._underway.get(host)
            await (asyncio.wait([lookup]) if lookup else asyncio.sleep(FRESH_FOR / 4))
        return found

    def _look_up(self, host: str, entry: _Entry) -> tuple[str, ...]:
        try:
            answers = socket.getaddrinfo(host, None, self._family, socket.SOCK_DGRAM)
            return tuple(dict.fromkeys(host_of(answer[4]) for answer in answers))[:MAX_ADDRESSES]
        except (OSError, ValueError) as error:
            if not entry.has_failed:
                log.warning("cannot resolve %r, and will keep trying: %s", host, error)
            return ()

    def _store(self, host: str, entry: _Entry, found: tuple[str, ...]) -> None:
        self._underway.pop(host, None)
        entry.addresses, entry.has_failed = found or entry.addresses, not found
        entry.stale_at = time.monotonic() + FRESH_FOR
