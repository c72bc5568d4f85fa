"""Feeds a request's body to a stream, no faster than the fastest taker can have it."""

import asyncio
import socket
import time
from collections.abc import Callable, Collection

from aiohttp import web

from overlayd.runtime.api_error import RequestError
from overlayd.runtime.driver import Driver
from overlayd.runtime.endpoints.outputs import Reader
from overlayd.streams.part import Streams
from overlayd.transport.meter import BIN

# Seven MPEG-TS packets, which is what players expect of a datagram.
DATAGRAM_BYTES = 1316
LEAST_DATAGRAM_BYTES = 47
MAX_TURN_BYTES = 48 * DATAGRAM_BYTES
# The backlog is kept at this part of the latency, so the rate may fall far before anything is too old.
BACKLOG_PART = 1 / 8
MAX_BACKLOG_BYTES = 1 << 20
READER_BACKLOG_BYTES = 64 << 10
# Subscribers that were waiting need a moment to attach. With none after that, a live source must not block.
ATTACH_TIME = 1.0
OPEN_TIME = 3.0
# No event tells of these times or of a reset, and the demand forgets its pressure after each bin.
MAX_HOLD = BIN / 2


class Upload:
    def __init__(self, driver: Driver, name: str, readers: Callable[[], Collection[Reader]]) -> None:
        """`readers` gives the stream's readers on this same host."""
        self.size = 0
        self._driver = driver
        self._streams = driver.host.part(Streams)
        self._name = name
        self._readers = readers
        self._began_at = self._taken_at = time.monotonic()
        self._interruption: RequestError | None = None
        self._deadline = asyncio.timeout(None)

    async def run(self, request: web.Request) -> None:
        try:
            async with self._deadline:
                await self._carry(request)
        except TimeoutError as error:
            raise self._interruption or error from None

    def interrupt(self, error: RequestError) -> None:
        """Makes `run` raise this, wherever it is waiting."""
        if self._interruption is None:
            self._interruption = error
            self._deadline.reschedule(0)

    async def _carry(self, request: web.Request) -> None:
        while data := await request.content.readany():
            at = 0
            while at < len(data):
                room, size = self._room()
                if room > 0:
                    at += self._feed(data[at : at + min(max(room // size, 1) * size, MAX_TURN_BYTES)], size)
                    # The host moves it to the backlogs in its next turn.
                    await asyncio.sleep(0)
                elif _is_aborted(request):
                    raise ConnectionResetError
                else:
                    await self._hold_back()

    def _room(self) -> tuple[int, int]:
        """How many bytes may be fed now, and in datagrams of what size."""
        now, stream = time.monotonic(), self._streams.carried.get(self._name)
        children = stream.outgoing.values() if stream else ()
        # A flow sends its first packet when its receiver has opened it.
        flows = [flow for flow in children if flow.bytes_per_second and flow.sent_bytes]
        if stream and flows:
            self._taken_at = now
            span = stream.role.latency * BACKLOG_PART
            limits = {flow: min(int(flow.bytes_per_second * span) + 1, MAX_BACKLOG_BYTES) for flow in flows}
            room, allowed = max((limit - flow.backlog.size, limit) for flow, limit in limits.items())
            # On a slow flow, a datagram could grow too old while the one before it is being paid for.
            return room, min(max(2 * allowed, LEAST_DATAGRAM_BYTES), DATAGRAM_BYTES)
        stretch = self._streams.ports.exchange.stretch
        if not children and now > self._began_at + stretch(ATTACH_TIME, 4):
            self._taken_at = now
            waiting = min((reader.size for reader in self._readers()), default=0)
            return READER_BACKLOG_BYTES - waiting, DATAGRAM_BYTES
        return (MAX_TURN_BYTES if now > self._taken_at + stretch(OPEN_TIME, 10) else 0), DATAGRAM_BYTES

    def _feed(self, data: bytes, size: int) -> int:
        self._driver.wake()
        if stream := self._streams.carried.get(self._name):
            stream.write([data[at : at + size] for at in range(0, len(data), size)])
        self.size += len(data)
        return len(data)

    async def _hold_back(self) -> None:
        await self._driver.until(lambda: self._room()[0] > 0, MAX_HOLD)
        stream = self._streams.carried.get(self._name)
        if stream is None or stream.source is None or not stream.outgoing:
            return
        self._driver.wake()
        fastest = max(flow.bytes_per_second for flow in stream.outgoing.values())
        stream.source.demand.press(2 * fastest, self._driver.host.exchange.now)


def _is_aborted(request: web.Request) -> bool:
    """Reading would show a reset only after all that the kernel holds, which may take minutes to send."""
    sock = request.get_extra_info("socket")
    return sock is None or sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR) != 0
