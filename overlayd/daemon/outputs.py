"""Where a subscribed stream leaves the daemon: UDP addresses, and readers of the HTTP API."""

import asyncio
import errno
import logging
import socket
from collections import deque
from collections.abc import Callable, Sequence
from operator import itemgetter

from overlayd.daemon.batches import BatchSocket
from overlayd.daemon.resolver import Resolver
from overlayd.daemon.sockets import preferred
from overlayd.model.address import Endpoint

log = logging.getLogger(__name__)

# What holding a datagram costs beyond its bytes.
DATAGRAM_COST = 100
MAX_WRITE_BYTES = 128 << 10

# Datagrams with their layers.
Output = list[tuple[int, bytes]]
# Takes the layers of datagrams that were dropped.
NoteDrops = Callable[[list[int]], None]

_LAYER, _DATAGRAM = itemgetter(0), itemgetter(1)


class UdpSender:
    """Sends for all subscriptions. Its sockets are not connected, so an absent player causes no errors."""

    def __init__(self, resolver: Resolver) -> None:
        self._resolver = resolver
        self._sockets: dict[socket.AddressFamily, BatchSocket] = {}
        self._reported_errors: set[int | None] = {errno.EAGAIN, errno.ENOBUFS}

    def prepare(self, addresses: Sequence[Endpoint]) -> None:
        """Starts to look up the names, so that they are known when data comes."""
        for address in addresses:
            self._resolver.addresses(address.host)

    def send(self, output: Output, addresses: Sequence[Endpoint], note_drops: NoteDrops) -> None:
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

    def _send(self, output: Output, address: Endpoint, note_drops: NoteDrops) -> None:
        unsent, error = len(output), None
        if found := self._resolver.addresses(address.host):
            host = preferred(found)
            try:
                batches = self._socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
                unsent = batches.send(list(map(_DATAGRAM, output)), (host, address.port))
                error = batches.last_error
            except OSError as failure:
                error = failure
        if unsent:
            # The socket does not say which; when its buffer fills, they are the last.
            note_drops(list(map(_LAYER, output[-unsent:])))
            if error is not None and error.errno not in self._reported_errors:
                self._reported_errors.add(error.errno)
                log.warning("cannot send to udp://%s: %s", address, error.strerror)

    def _socket(self, family: socket.AddressFamily) -> BatchSocket:
        if family not in self._sockets:
            sock = socket.socket(family, socket.SOCK_DGRAM)
            sock.setblocking(False)
            self._sockets[family] = BatchSocket(sock)
        return self._sockets[family]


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
