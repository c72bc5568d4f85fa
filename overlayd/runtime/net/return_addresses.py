"""Has a socket on all addresses answer from the one that was called, as NATs and firewalls expect."""

import ipaddress
import socket
import sys
import time

from overlayd.runtime.net.udp_offload import Option
from overlayd.session.peer import Address
from overlayd.session.setup import MAX_PEERS

# Live peers speak every two seconds at least. After this the kernel chooses again, since routes change.
VALID_FOR = 3.0

# From linux/in.h.
_IP_PKTINFO = 8


class ReturnAddresses:
    def __init__(self, sock: socket.socket) -> None:
        # In the order in which they were last heard.
        self._called: dict[Address, tuple[bytes, float]] = {}
        self._is_ipv6 = sock.family == socket.AF_INET6
        if sys.platform == "linux" and ipaddress.ip_address(sock.getsockname()[0]).is_unspecified:
            if self._is_ipv6:
                sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1)
            else:
                sock.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, 1)

    def note(self, peer: Address, packet_info: bytes) -> None:
        called, now = self._called, time.monotonic()
        if called.pop(peer, None) is None:
            while called and (len(called) >= MAX_PEERS or next(iter(called.values()))[1] < now):
                del called[next(iter(called))]
        called[peer] = (packet_info, now + VALID_FOR)

    def forget(self, peer: Address) -> None:
        self._called.pop(peer, None)

    def options(self, peer: Address) -> list[Option]:
        """They name no interface, so routing still chooses the way."""
        info, valid_until = self._called.get(peer, (b"", 0.0))
        if not info or valid_until < time.monotonic():
            return []
        if self._is_ipv6:
            return [(socket.IPPROTO_IPV6, socket.IPV6_PKTINFO, info[:16] + bytes(4))]
        return [(socket.IPPROTO_IP, _IP_PKTINFO, bytes(4) + info[4:])]
