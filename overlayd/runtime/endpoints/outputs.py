"""Where a subscribed stream leaves the daemon: UDP addresses, and readers of the HTTP API."""

import asyncio
import errno
import logging
import socket
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from operator import itemgetter

from overlayd.config.address import split_zone
from overlayd.config.udp_address import UdpAddress
from overlayd.runtime.api_error import conflict
from overlayd.runtime.net.multicast import aim
from overlayd.runtime.net.sockets import cause_of, preferred
from overlayd.runtime.net.udp_offload import BatchSocket
from overlayd.runtime.resolver import Resolver

log = logging.getLogger(__name__)

# What holding a datagram costs beyond its bytes.
DATAGRAM_COST = 100
MAX_WRITE_BYTES = 128 << 10
# Outputs share one if they have the same options.
MAX_SOCKETS = 256

# Datagrams with their layers.
Output = list[tuple[int, bytes]]
# Takes the layers of datagrams that were dropped.
NoteDrops = Callable[[list[int]], None]

_NO_INTERFACE = (errno.ENODEV, errno.ENETUNREACH)
_LAYER, _DATAGRAM = itemgetter(0), itemgetter(1)


def check_outputs(addresses: Sequence[UdpAddress]) -> None:
    """Refuses a `localaddr` or a zone that this machine does not have now."""
    for address in filter(_names_interface, addresses):
        try:
            _open(_options_of(address, address.localaddr or address.host)).close()
        except OSError as error:
            raise conflict(f"to: cannot send to udp://{address}: {cause_of(error)}") from None


def _names_interface(address: UdpAddress) -> bool:
    return address.localaddr is not None or "%" in address.host


def _options_of(address: UdpAddress, host: str) -> UdpAddress:
    """As much of an output as its socket depends on: the family, the zone, `localaddr` and `ttl`."""
    zone = split_zone(address.host)[1]
    return UdpAddress(f"::%{zone}" if ":" in host else "0.0.0.0", 0, address.localaddr, ttl=address.ttl)


def _open(options: UdpAddress) -> socket.socket:
    with ExitStack() as on_failure:
        family = socket.AF_INET6 if ":" in options.host else socket.AF_INET
        sock = on_failure.enter_context(socket.socket(family, socket.SOCK_DGRAM))
        sock.setblocking(False)
        aim(sock, options)
        on_failure.pop_all()
    return sock


class UdpSender:
    """Sends for all subscriptions. Its sockets are not connected, so an absent player causes no errors."""

    def __init__(self, resolver: Resolver) -> None:
        self._resolver = resolver
        self._sockets: dict[UdpAddress, BatchSocket] = {}
        self._reported_errors: set[int | None] = {errno.EAGAIN, errno.ENOBUFS}

    def prepare(self, addresses: Sequence[UdpAddress]) -> None:
        """Starts to look up the names, so that they are known when data comes."""
        for address in addresses:
            self._resolver.addresses(address.host)

    def send(self, output: Output, addresses: Sequence[UdpAddress], note_drops: NoteDrops) -> None:
        """One address takes all layers; of several, each takes one."""
        if len(addresses) == 1:
            self._send(output, addresses[0], note_drops)
            return
        for layer in set(map(_LAYER, output)):
            part = [entry for entry in output if entry[0] == layer]
            if layer < len(addresses):
                self._send(part, addresses[layer], note_drops)
            else:
                note_drops([layer] * len(part))

    def close(self) -> None:
        for batches in self._sockets.values():
            batches.socket.close()

    def _send(self, output: Output, address: UdpAddress, note_drops: NoteDrops) -> None:
        unsent, error = len(output), None
        if found := self._resolver.addresses(address.host):
            is_ipv6 = address.localaddr and ":" in address.localaddr
            host = preferred([it for it in found if ":" in it] or found if is_ipv6 else found)
            options = _options_of(address, address.localaddr or host)
            try:
                batches = self._socket(options)
                unsent = batches.send(list(map(_DATAGRAM, output)), (host, address.port))
                error = batches.last_error
                if unsent and error and error.errno in _NO_INTERFACE and _names_interface(address):
                    # Its interface may have been made anew, under another index.
                    self._sockets.pop(options).socket.close()
            except OSError as failure:
                error = failure
        if unsent:
            # The socket does not say which; when its buffer fills, they are the last.
            note_drops(list(map(_LAYER, output[-unsent:])))
            if error is not None and error.errno not in self._reported_errors:
                self._reported_errors.add(error.errno)
                log.warning("cannot send to udp://%s: %s", address, cause_of(error))

    def _socket(self, options: UdpAddress) -> BatchSocket:
        if options not in self._sockets:
            if len(self._sockets) >= MAX_SOCKETS:
                self._sockets.pop(next(iter(self._sockets))).socket.close()
            self._sockets[options] = BatchSocket(_open(options))
        return self._sockets[options]


class Reader:
    """What waits for one HTTP client. If that falls behind, the oldest datagrams are dropped."""

    def __init__(self, note_drops: NoteDrops) -> None:
        self.size = 0
        self._note_drops = note_drops
        self._batches: deque[tuple[Output, int]] = deque()
        self._has_news = asyncio.Event()
        self._has_ended = False

    def push(self, output: Output, limit: int) -> None:
        size = sum(map(len, map(_DATAGRAM, output))) + DATAGRAM_COST * len(output)
        while self._batches and self.size + size > limit:
            self._note_drops(list(map(_LAYER, self._pop())))
        self._batches.append((output, size))
        self.size += size
        self._has_news.set()

    def end(self) -> None:
        self._has_ended = True
        self._has_news.set()

    async def take(self) -> bytes | None:
        """The next bytes, or None once the subscription has ended and all have been taken."""
        while not self._batches:
            if self._has_ended:
                return None
            self._has_news.clear()
            await self._has_news.wait()
        output: Output = []
        rest = max(self.size - MAX_WRITE_BYTES, 0)
        while self.size > rest:
            output += self._pop()
        return b"".join(map(_DATAGRAM, output))

    def _pop(self) -> Output:
        output, size = self._batches.popleft()
        self.size -= size
        return output
