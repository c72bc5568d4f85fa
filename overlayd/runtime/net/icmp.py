"""Sends datagrams with a hop limit and reads routers' answers, which Linux allows without privileges."""

import socket
from collections.abc import Iterator
from struct import Struct
from typing import Any

from overlayd.runtime.net.sockets import plain_ip
from overlayd.runtime.net.zones import host_of
from overlayd.session.peer import Address

# Other work gets its turn after this many errors.
MAX_READ = 64
_QUOTE_BYTES = 64

# From linux/in.h, in6.h and errqueue.h. The address of the router follows `sock_extended_err`.
_IP_RECVERR, _IPV6_RECVERR = 11, 25
_ERROR_OPTIONS = ((socket.IPPROTO_IP, _IP_RECVERR), (socket.IPPROTO_IPV6, _IPV6_RECVERR))
_EXTENDED_ERROR = Struct("=4xBBB9xH")
_ROUTER_AT = {socket.AF_INET: slice(20, 24), socket.AF_INET6: slice(24, 40)}
# Origin, type and code of "time exceeded in transit", in ICMP and ICMPv6.
_EXPIRED = ((2, 11, 0), (3, 3, 0))
_ANCILLARY_BYTES = 256
_HOP_LIMIT = Struct("=i")


def queue_errors(sock: socket.socket) -> None:
    """From now on each ICMP error is queued, and also fails the socket's next send or receive."""
    # A dual-stack socket needs both options.
    for level, option in _ERROR_OPTIONS[: 2 if sock.family == socket.AF_INET6 else 1]:
        sock.setsockopt(level, option, 1)


def hop_limit_option(address: Address, hop_limit: int) -> tuple[int, int, bytes]:
    """Ancillary data that limits one datagram. Its ports and IPv6 flow label stay those of all others."""
    if ":" in address.host:
        return socket.IPPROTO_IPV6, socket.IPV6_HOPLIMIT, _HOP_LIMIT.pack(hop_limit)
    return socket.IPPROTO_IP, socket.IP_TTL, _HOP_LIMIT.pack(hop_limit)


def expiries(sock: socket.socket) -> Iterator[tuple[Address, str, bytes]]:
    """Empties the queue of errors. For each expired datagram: its destination, the router and its quote."""
    for _ in range(MAX_READ):
        try:
            quote, ancillary, _, destination = sock.recvmsg(
                _QUOTE_BYTES, _ANCILLARY_BYTES, socket.MSG_ERRQUEUE
            )
        except OSError:
            return
        if destination and (router := _router_in(ancillary)):
            yield Address(plain_ip(host_of(destination)), destination[1]), router, quote


def _router_in(ancillary: list[tuple[int, int, Any]]) -> str | None:
    for level, option, error in ancillary:
        if (level, option) in _ERROR_OPTIONS:
            origin, kind, code, family = _EXTENDED_ERROR.unpack_from(error)
            if (origin, kind, code) in _EXPIRED and family in _ROUTER_AT:
                return plain_ip(socket.inet_ntop(family, error[_ROUTER_AT[family]]))
    return None
