"""The unit that follows a frame: proof that it is whole, and what it lacks to stand alone."""

import struct
from typing import NamedTuple, Self

from overlayd.streams.data.mpegts.packets import PACKET

_FIXED = struct.Struct(">IHBBHBHHHBH")
LINKS_MODULUS = 1 << 16
LEADING_MODULUS = 1 << 8


class End(NamedTuple):
    """protocol/data.md describes the fields."""

    checksum: int
    links: int
    leading: int = 0
    stream_type: int = 0
    pid: int = 0
    skip: int = 0
    owed: int = 0
    excess: int = 0
    head: bytes = b""
    tail: bytes = b""
    parameter_sets: bytes = b""

    def encode(self) -> bytes:
        parts = self.head, self.tail, self.parameter_sets
        data = _FIXED.pack(*self[:8], *map(len, parts)) + b"".join(parts)
        # Its length tells it from packets, and makes subscribers that do not know it pass it over.
        return data if len(data) % PACKET else data + b"\0"

    @classmethod
    def decode(cls, data: bytes) -> Self | None:
        if len(data) < _FIXED.size:
            return None
        *numbers, head, tail, sets = _FIXED.unpack_from(data)
        rest = data[_FIXED.size :]
        parts = rest[:head], rest[head : head + tail], rest[head + tail : head + tail + sets]
        return cls._make([*numbers, *parts])
