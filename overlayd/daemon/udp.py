"""The overlay's UDP socket."""

import asyncio
import errno
import logging
import socket
import sys
from collections.abc import Callable

from overlayd.daemon.batches import BatchSocket
from overlayd.daemon.sockets import plain_ip
from overlayd.wire.peer import Address

log = logging.getLogger(__name__)

# From linux/in.h and in6.h. In this mode nothing is fragmented, so a probe that arrives has proved its size.
_IP_MTU_DISCOVER, _IPV6_MTU_DISCOVER, _PMTUDISC_PROBE = 10, 23, 3
# A full buffer, or a probe that is too large: both are in a day's work.
_ROUTINE_ERRORS = (errno.EAGAIN, errno.ENOBUFS, errno.EMSGSIZE)

# Takes datagrams from one source, and says whether any was authentic.
Deliver = Callable[[list[bytes], Address], bool]


class UdpPort:
    def __init__(self, sock: socket.socket, deliver: Deliver) -> None:
        self.unsent = 0
        self._batches = BatchSocket(sock, is_timed=True)
        self._deliver = deliver
        self._is_ipv6 = sock.family == socket.AF_INET6
        self._reported_error: int | None = None
        if sys.platform == "linux":
            sock.setsockopt(socket.IPPROTO_IP, _IP_MTU_DISCOVER, _PMTUDISC_PROBE)
            if self._is_ipv6:
                sock.setsockopt(socket.IPPROTO_IPV6, _IPV6_MTU_DISCOVER, _PMTUDISC_PROBE)
        asyncio.get_running_loop().add_reader(sock.fileno(), self._read)

    @property
    def arrived_at(self) -> float | None:
        """When the kernel got the datagrams that are being delivered."""
        return self._batches.arrived_at

    def send(self, datagrams: list[bytes], address: Address) -> None:
        host = f"::ffff:{address.host}" if self._is_ipv6 and ":" not in address.host else address.host
        unsent = self._batches.send(datagrams, (host, address.port))
        self.unsent += unsent
        error = self._batches.last_error
        if unsent and error and error.errno not in (self._reported_error, *_ROUTINE_ERRORS):
            self._reported_error = error.errno
            log.warning("cannot send to %s from this `listen` address: %s", address.host, error.strerror)

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._batches.socket.fileno())
        self._batches.socket.close()

    def _read(self) -> None:
        for datagrams, source in self._batches.receive():
            self._deliver(datagrams, Address(plain_ip(source[0]), source[1]))
