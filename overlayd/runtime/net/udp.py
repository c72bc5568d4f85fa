"""The overlay's UDP socket."""

import asyncio
import errno
import logging
import select
import socket
import sys
from collections.abc import Callable

from overlayd.measurement.routes.tracer import HopProbe
from overlayd.runtime.net import icmp
from overlayd.runtime.net.return_addresses import ReturnAddresses
from overlayd.runtime.net.sockets import plain_ip
from overlayd.runtime.net.udp_offload import BUFFER_BYTES, BatchSocket
from overlayd.session.peer import Address

log = logging.getLogger(__name__)

# From linux/in.h and in6.h. In this mode nothing is fragmented, so a probe that arrives has proved its size.
_IP_MTU_DISCOVER, _IPV6_MTU_DISCOVER, _PMTUDISC_PROBE = 10, 23, 3
# A full buffer, or a probe that is too large: both are in a day's work.
_ROUTINE_ERRORS = (errno.EAGAIN, errno.ENOBUFS, errno.EMSGSIZE)
# While datagrams keep coming, routers' answers are looked for after this many reads.
_READS_PER_ERROR_CHECK = 16

# Takes datagrams from one source, and says whether any was authentic.
Deliver = Callable[[list[bytes], Address], bool]
# Takes the destination of a datagram whose hop limit ran out, the router that says so, and its quote.
Expire = Callable[[Address, str, bytes], None]

CAN_TRACE = sys.platform == "linux"


class UdpPort:
    def __init__(self, sock: socket.socket, deliver: Deliver, expire: Expire) -> None:
        self.unsent = 0
        self._batches = BatchSocket(sock, is_timed=True)
        self._return_addresses = ReturnAddresses(sock)
        self._reads = 0
        self._deliver = deliver
        self._expire = expire
        self._watcher: select.epoll | None = None
        self._is_ipv6 = sock.family == socket.AF_INET6
        self._reported_error: int | None = None
        if sys.platform == "linux":
            sock.setsockopt(socket.IPPROTO_IP, _IP_MTU_DISCOVER, _PMTUDISC_PROBE)
            if self._is_ipv6:
                sock.setsockopt(socket.IPPROTO_IPV6, _IPV6_MTU_DISCOVER, _PMTUDISC_PROBE)
        asyncio.get_running_loop().add_reader(sock.fileno(), self._read)
        # Linux reports twice what it has granted, to allow for its own bookkeeping.
        factor = 2 if sys.platform == "linux" else 1
        granted = sock.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // factor
        if granted < BUFFER_BYTES:
            log.info(
                "the receive buffer is %d KiB; for fast streams, raise net.core.rmem_max to %d",
                granted >> 10,
                BUFFER_BYTES,
            )

    @property
    def arrived_at(self) -> float | None:
        """When the kernel got the datagrams that are being delivered."""
        return self._batches.arrived_at

    def send(self, datagrams: list[bytes], address: Address) -> None:
        options = self._return_addresses.options(address)
        unsent = self._batches.send(datagrams, self._socket_address(address), options)
        self.unsent += unsent
        error = self._batches.last_error
        if unsent and error and error.errno not in _ROUTINE_ERRORS:
            # This machine may have lost that address.
            self._return_addresses.forget(address)
            if error.errno != self._reported_error:
                self._reported_error = error.errno
                log.warning("cannot send to %s from this `listen` address: %s", address.host, error.strerror)

    def send_probe(self, probe: HopProbe) -> None:
        if self._watcher is None:
            try:
                self._watch_for_errors()
            except OSError:  # Out of descriptors, for now.
                self.unsent += 1
                return
        options = self._return_addresses.options(probe.address)
        options.append(icmp.hop_limit_option(probe.address, probe.hop_limit))
        self._batches.send_one(probe.datagram, self._socket_address(probe.address), options)

    def pause(self) -> None:
        """Leaves what comes in the socket until `resume`."""
        asyncio.get_running_loop().remove_reader((self._watcher or self._batches.socket).fileno())

    def resume(self) -> None:
        asyncio.get_running_loop().add_reader((self._watcher or self._batches.socket).fileno(), self._read)
        self._read()

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader((self._watcher or self._batches.socket).fileno())
        if self._watcher is not None:
            self._watcher.close()
        self._batches.socket.close()

    def _socket_address(self, address: Address) -> tuple[str, int]:
        is_mapped = self._is_ipv6 and ":" not in address.host
        return f"::ffff:{address.host}" if is_mapped else address.host, address.port

    def _watch_for_errors(self) -> None:
        # uvloop stops watching a socket for good once it has an error. An epoll that holds the socket
        # is merely readable then.
        loop, sock, watcher = asyncio.get_running_loop(), self._batches.socket, select.epoll()
        watcher.register(sock, select.EPOLLIN)
        self._watcher = watcher
        loop.remove_reader(sock.fileno())
        loop.add_reader(watcher.fileno(), self._read)
        icmp.queue_errors(sock)

    def _read(self) -> None:
        batches, address = self._batches, None
        for datagrams, source in batches.receive():
            address = Address(plain_ip(source[0]), source[1])
            if self._deliver(datagrams, address) and batches.packet_info:
                self._return_addresses.note(address, batches.packet_info)
        self._reads += 1
        if self._watcher is not None and (address is None or not self._reads % _READS_PER_ERROR_CHECK):
            for expiry in icmp.expiries(batches.socket):
                self._expire(*expiry)
