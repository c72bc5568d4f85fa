"""Asks the kernel to change its network, where iproute2 is missing or too slow to start."""

import os
import socket
from struct import Struct

from overlayd.testbed.errors import TestbedError

# From linux/netlink.h.
CREATE, REPLACE = 0x400, 0x500
_ACKNOWLEDGED_REQUEST = 0x5
_HEADER = Struct("=IHH8x")
_ATTRIBUTE = Struct("=HH")
_ERROR_NUMBER = Struct("=i")
_READ_BYTES = 1 << 13


class RefusedError(TestbedError):
    def __init__(self, what: str, number: int) -> None:
        super().__init__(f"the kernel refuses {what}: {os.strerror(number)}")
        self.number = number


def request(what: str, kind: int, flags: int, *parts: bytes) -> None:
    """In this thread's namespace. `what` names the change in an error."""
    body = b"".join(parts)
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as sock:
        sock.send(_HEADER.pack(_HEADER.size + len(body), kind, _ACKNOWLEDGED_REQUEST | flags) + body)
        (result,) = _ERROR_NUMBER.unpack_from(sock.recv(_READ_BYTES), _HEADER.size)
    if result:
        raise RefusedError(what, -result)


def attribute(kind: int, *parts: bytes) -> bytes:
    value = b"".join(parts)
    return _ATTRIBUTE.pack(_ATTRIBUTE.size + len(value), kind) + value + bytes(-len(value) % 4)


def text(kind: int, value: str) -> bytes:
    return attribute(kind, value.encode(), b"\0")


def number(kind: int, value: int, size: str = "I") -> bytes:
    """`size` is a letter of the `struct` module."""
    return attribute(kind, Struct(f"={size}").pack(value))
