"""Keeps the zone of an IPv6 address, as in `fe80::1%eth0`. Python's sockets take it only as a number."""

import asyncio
import errno
import socket
from contextlib import ExitStack
from functools import lru_cache
from typing import Any

from overlayd.config.address import split_zone
from overlayd.config.errors import quote

_MAX_INTERFACES = 256


def interface_index(zone: str) -> int:
    if zone.isascii() and zone.isdigit() and len(zone) < 10:
        return int(zone)
    try:
        return socket.if_nametoindex(zone)
    except (OSError, ValueError):
        raise OSError(errno.ENXIO, f"this machine has no interface {quote(zone)}") from None


def socket_address(host: str, port: int) -> tuple[Any, ...]:
    ip, zone = split_zone(host)
    return (ip, port, 0, interface_index(zone)) if zone else (host, port)


def host_of(address: tuple[Any, ...]) -> str:
    """Of an address that a socket has reported."""
    has_zone = len(address) == 4 and address[3]
    return f"{split_zone(address[0])[0]}%{_zone(address[3])}" if has_zone else str(address[0])


async def connect_in_zone(host: str, port: int) -> socket.socket:
    """A connected TCP socket. uvloop's own calls drop the zone."""
    loop, has_ended = asyncio.get_running_loop(), asyncio.Event()
    with ExitStack() as on_failure:
        sock = on_failure.enter_context(socket.socket(socket.AF_INET6))
        sock.setblocking(False)
        sock.connect_ex(socket_address(host, port))
        loop.add_writer(sock.fileno(), has_ended.set)
        try:
            await has_ended.wait()
        finally:
            loop.remove_writer(sock.fileno())
        sock.getpeername()  # Raises unless it has connected.
        on_failure.pop_all()
    return sock


@lru_cache(_MAX_INTERFACES)
def _zone(index: int) -> str:
    try:
        return socket.if_indextoname(index)
    except OSError:
        return str(index)
