"""Datagrams over TCP, each behind its length. What a connection cannot take at once is dropped."""

from __future__ import annotations

import asyncio
import resource
import socket
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from struct import Struct
from typing import cast

from overlayd.runtime.net.acceptor import Acceptor
from overlayd.runtime.net.sockets import plain_ip
from overlayd.runtime.net.udp import Deliver
from overlayd.runtime.net.zones import connect_in_zone, host_of
from overlayd.session.peer import Address

LENGTH = Struct("!H")
MAX_CONNECTIONS = 4096
# Connections that have brought nothing authentic yet. They also get at most this part of the descriptors.
MAX_STRANGERS = 1024
STRANGERS_PART = 8
# Above the first of these, data waits in its flow's queue, where it can be thinned.
CONGESTED_BYTES = 64 << 10
MAX_BUFFERED_BYTES = 1 << 20
# Keeps the kernel from holding seconds of stale prices for a slow reader.
MAX_UNSENT_KERNEL_BYTES = 32 << 10
MAX_WAITING_DATAGRAMS = 4
DIAL_TIMEOUT = 3.0
# Otherwise a stream would dial a closed port once for each packet.
DIAL_GAP = 0.25
# Live peers speak every two seconds at least.
IDLE_TIMEOUT = 6.0


class Framing:
    """Splits a byte stream into datagrams."""

    def __init__(self) -> None:
        self.unfinished = b""

    def feed(self, data: bytes) -> list[bytes]:
        data = self.unfinished + data
        datagrams, position = [], 0
        while position + LENGTH.size <= len(data):
            end = position + LENGTH.size + LENGTH.unpack_from(data, position)[0]
            if end > len(data):
                break
            datagrams.append(data[position + LENGTH.size : end])
            position = end
        self.unfinished = data[position:]
        return datagrams


class Connection(asyncio.Protocol):
    def __init__(self, port: TcpPort, dialled: Address | None) -> None:
        self.useful_at = time.monotonic()
        self.is_proven = False
        self._port = port
        self._dialled = dialled
        self._framing = Framing()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.transport.set_write_buffer_limits(CONGESTED_BYTES)
        peer = transport.get_extra_info("peername") or ("", 0)
        host, port = host_of(peer), peer[1]
        self.address = self._dialled or Address(plain_ip(host), port, tcp=True, accepted=True)
        if not port or not self._port.register(self, self._dialled is not None):
            self.transport.abort()
        elif hasattr(socket, "TCP_NOTSENT_LOWAT"):
            sock = transport.get_extra_info("socket")
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, MAX_UNSENT_KERNEL_BYTES)

    def data_received(self, data: bytes) -> None:
        datagrams = self._framing.feed(data)
        if not self.is_proven and b"" in datagrams:
            # A stream of zeros would otherwise cost a rejection for every two bytes.
            self._port.deliver([b""], self.address)
            self.transport.abort()
        elif datagrams and self._port.deliver(datagrams, self.address):
            self.useful_at = time.monotonic()
            if not self.is_proven:
                self.is_proven = True
                self._port.strangers.pop(self, None)

    def pause_writing(self) -> None:
        self._port.note_congestion(self.address, True)

    def resume_writing(self) -> None:
        self._port.note_congestion(self.address, False)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._framing.unfinished and not self.is_proven:
            self._port.deliver([b""], self.address)  # Counted as malformed.
        self._port.unregister(self)
        self.resume_writing()

    def send(self, datagrams: Sequence[bytes]) -> int:
        """Returns the number dropped."""
        if self.transport.is_closing() or self.transport.get_write_buffer_size() > MAX_BUFFERED_BYTES:
            return len(datagrams)
        self.transport.write(b"".join([LENGTH.pack(len(datagram)) + datagram for datagram in datagrams]))
        return 0


class TcpPort:
    def __init__(self, deliver: Deliver, note_congestion: Callable[[Address, bool], None]) -> None:
        self.note_congestion = note_congestion
        self.deliver = deliver
        self.unsent = 0
        self.connections: dict[Address, Connection] = {}
        # The oldest first.
        self.strangers: dict[Connection, None] = {}
        self._dialling: dict[Address, tuple[asyncio.Task[None], deque[bytes]]] = {}
        self._loop = asyncio.get_running_loop()

    async def listen(self, listener: socket.socket) -> None:
        self._acceptor = Acceptor(listener, lambda: Connection(self, None))
        self._sweeper = self._loop.call_later(IDLE_TIMEOUT / 3, self._close_idle)

    def send(self, datagrams: list[bytes], address: Address) -> None:
        if connection := self.connections.get(address):
            self.unsent += connection.send(datagrams)
        elif address in self._dialling:
            self._dialling[address][1].extend(datagrams)
        elif address.accepted or len(self._dialling) >= MAX_CONNECTIONS:
            self.unsent += len(datagrams)
        else:
            waiting = deque(datagrams, MAX_WAITING_DATAGRAMS)
            self._dialling[address] = (self._loop.create_task(self._dial(address, waiting)), waiting)

    def register(self, connection: Connection, is_dialled: bool) -> bool:
        if earlier := self.connections.get(connection.address):
            self._abort(earlier)
        # Strangers who only hold connections open must neither keep members out nor use up the descriptors.
        is_full = len(self.connections) >= MAX_CONNECTIONS
        if self.strangers and (is_full or len(self.strangers) >= _room_for_strangers()):
            self._abort(next(iter(self.strangers)))
        elif is_full:
            return False
        self.connections[connection.address] = connection
        if not is_dialled:
            self.strangers[connection] = None
        return True

    def unregister(self, connection: Connection) -> None:
        self.strangers.pop(connection, None)
        if self.connections.get(connection.address) is connection:
            del self.connections[connection.address]

    def close(self) -> None:
        self._sweeper.cancel()
        self._acceptor.close()
        for task, _ in self._dialling.values():
            task.cancel()
        for connection in list(self.connections.values()):
            connection.transport.abort()

    def _abort(self, connection: Connection) -> None:
        self.unregister(connection)
        connection.transport.abort()

    async def _dial(self, address: Address, waiting: deque[bytes]) -> None:
        again_at = time.monotonic() + DIAL_GAP
        try:
            with suppress(OSError):
                async with asyncio.timeout(DIAL_TIMEOUT):
                    connection, (host, port, *_) = Connection(self, address), address
                    if "%" in host:
                        sock = await connect_in_zone(host, port)
                        await self._loop.create_connection(lambda: connection, sock=sock)
                    else:
                        await self._loop.create_connection(lambda: connection, host, port)
                self.unsent += connection.send(waiting)
                waiting.clear()
            await asyncio.sleep(again_at - time.monotonic())
        finally:
            self.unsent += len(waiting)
            del self._dialling[address]

    def _close_idle(self) -> None:
        self._sweeper = self._loop.call_later(IDLE_TIMEOUT / 3, self._close_idle)
        for connection in list(self.connections.values()):
            if connection.useful_at < time.monotonic() - IDLE_TIMEOUT:
                connection.transport.abort()


def _room_for_strangers() -> int:
    descriptors, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    is_unlimited = descriptors == resource.RLIM_INFINITY
    return MAX_STRANGERS if is_unlimited else min(MAX_STRANGERS, descriptors // STRANGERS_PART)
