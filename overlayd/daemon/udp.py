"""The overlay's UDP socket. It is used directly, so that no error closes it and nothing queues above it."""

import asyncio
import logging
import socket
from collections.abc import Callable

from overlayd.daemon.sockets import plain_ip
from overlayd.wire.peer import Address

log = logging.getLogger(__name__)

BUFFER_BYTES = 4 << 20
# Timers get their turn after this many datagrams.
MAX_BATCH = 256
MAX_DATAGRAM = 65535

Deliver = Callable[[bytes, Address], bool]


class UdpPort:
    def __init__(self, sock: socket.socket, deliver: Deliver) -> None:
        self.unsent = 0
        self._socket = sock
        self._deliver = deliver
        self._is_ipv6 = sock.family == socket.AF_INET6
        self._last_error: int | None = None
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, BUFFER_BYTES)
        asyncio.get_running_loop().add_reader(sock.fileno(), self._read)

    def send(self, datagram: bytes, address: Address) -> None:
        host = f"::ffff:{address.host}" if self._is_ipv6 and ":" not in address.host else address.host
        try:
            self._socket.sendto(datagram, (host, address.port))
        except OSError as error:
            self.unsent += 1
            if error.errno != self._last_error and not isinstance(error, BlockingIOError):
                self._last_error = error.errno
                log.warning("cannot send to %s from this `listen` address: %s", address.host, error.strerror)

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._socket.fileno())
        self._socket.close()

    def _read(self) -> None:
        for _ in range(MAX_BATCH):
            try:
                datagram, source = self._socket.recvfrom(MAX_DATAGRAM)
            except OSError:
                return
            self._deliver(datagram, Address(plain_ip(source[0]), source[1]))
