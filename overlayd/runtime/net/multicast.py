"""Joins multicast groups, and chooses the interface and the hop limit of what a socket sends."""

import errno
import ipaddress
import socket
import sys
from contextlib import suppress
from pathlib import Path
from struct import Struct, pack

from overlayd.config.address import split_zone
from overlayd.config.udp_address import UdpAddress
from overlayd.runtime.net.zones import interface_index, socket_address

# From linux/in.h and in6.h.
_IP_ADD_SOURCE_MEMBERSHIP, _MCAST_JOIN_SOURCE_GROUP = 39, 46
_IP_MULTICAST_ALL, _IPV6_MULTICAST_ALL = 49, 29
# `group_source_req`: an interface, then the group and the source, each in a `sockaddr_storage`.
_SOURCE_REQUEST = Struct("@I0L" + 2 * "H6x16s104x")


def join_group(sock: socket.socket, address: UdpAddress) -> None:
    # Other programs on this machine may want the group too.
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    group, sources = _packed(address.host), [*map(_packed, address.sources)]
    if sock.family == socket.AF_INET:
        level, hear_all, local = socket.IPPROTO_IP, _IP_MULTICAST_ALL, _packed(address.localaddr or "0.0.0.0")
        requests = [(_IP_ADD_SOURCE_MEMBERSHIP, group + local + source) for source in sources]
        any_source = socket.IP_ADD_MEMBERSHIP, group + local
    else:
        level, hear_all, index = socket.IPPROTO_IPV6, _IPV6_MULTICAST_ALL, _ipv6_interface(address)
        requests = [
            (_MCAST_JOIN_SOURCE_GROUP, _SOURCE_REQUEST.pack(index, sock.family, group, sock.family, source))
            for source in sources
        ]
        any_source = socket.IPV6_JOIN_GROUP, group + pack("@I", index)
        if index and sys.platform == "linux":
            # An IPv6 socket hears its group on every interface where anyone has joined it.
            with suppress(PermissionError):  # Before Linux 5.7.
                sock.setsockopt(
                    socket.SOL_SOCKET, socket.SO_BINDTODEVICE, socket.if_indextoname(index).encode()
                )
    if address.localaddr or sources:
        # Otherwise it would also get what other sockets of this machine have asked for.
        with suppress(OSError):
            sock.setsockopt(level, hear_all, 0)
    for option, request in requests or [any_source]:
        sock.setsockopt(level, option, request)


def aim(sock: socket.socket, address: UdpAddress) -> None:
    """Has a new socket send as the options of `address` ask."""
    is_ipv4, local = sock.family == socket.AF_INET, address.localaddr
    level = socket.IPPROTO_IP if is_ipv4 else socket.IPPROTO_IPV6
    if is_ipv4:
        sock.setsockopt(level, socket.IP_MULTICAST_IF, _packed(local or "0.0.0.0"))
    elif index := _ipv6_interface(address):
        sock.setsockopt(level, socket.IPV6_MULTICAST_IF, index)
        local = local and f"{split_zone(local)[0]}%{index}"
    if local:
        sock.bind(socket_address(local, 0))
    if address.ttl is not None:
        option = socket.IP_MULTICAST_TTL if is_ipv4 else socket.IPV6_MULTICAST_HOPS
        sock.setsockopt(level, option, address.ttl)
    if address.ttl:
        sock.setsockopt(level, socket.IP_TTL if is_ipv4 else socket.IPV6_UNICAST_HOPS, address.ttl)


def _ipv6_interface(address: UdpAddress) -> int:
    """IPv6 takes an interface only by its index. With 0, the routes decide."""
    local, local_zone = split_zone(address.localaddr or "::")
    if zone := split_zone(address.host)[1] or local_zone:
        return interface_index(zone)
    if local == "::":
        return 0
    for digits, index, *_ in map(str.split, Path("/proc/thread-self/net/if_inet6").read_text().splitlines()):
        if bytes.fromhex(digits) == _packed(local):
            return int(index, 16)
    raise OSError(errno.EADDRNOTAVAIL, "no interface has that address")


def _packed(host: str) -> bytes:
    return ipaddress.ip_address(host).packed
