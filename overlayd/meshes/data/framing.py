"""Records laid end to end across the units of an edge, so that every packet is full whatever its size."""

from collections.abc import Callable
from struct import Struct

# The unit's number modulo 2^13, and where in it the first record begins.
UNIT_HEADER = 3
_OFFSET_BITS = 11
_NO_START = (1 << _OFFSET_BITS) - 1
_NUMBERS = 1 << (8 * UNIT_HEADER - _OFFSET_BITS)

# The length of the body, the tree that it follows, and its index in the file or stream.
RECORD = Struct("!HII")
# In place of a tree, for a record that goes no further.
ASKED = 0


def record_of(tree: int, index: int, body: bytes) -> bytes:
    return RECORD.pack(len(body), tree, index) + body


class Packer:
    def __init__(self) -> None:
        self._rest = b""
        self._start = _NO_START
        self._number = 0

    @property
    def is_empty(self) -> bool:
        return not self._rest

    def unit(
        self, room: int, next_record: Callable[[], bytes | None], only_full: bool = False
    ) -> bytes | None:
        room -= UNIT_HEADER
        data, start = self._rest, self._start
        while len(data) < room and (record := next_record()):
            start = min(start, len(data))
            data += record
        if not data or (only_full and len(data) < room):
            self._rest, self._start = data, start
            return None
        self._start = _NO_START
        self._rest, self._number = data[room:], (self._number + 1) % _NUMBERS
        return (self._number << _OFFSET_BITS | start).to_bytes(UNIT_HEADER) + data[:room]


class Unpacker:
    """A lost unit costs the records that it held a part of, and no others."""

    def __init__(self) -> None:
        self._number = 0
        # The beginning of a record; None while it is unknown where the next one starts.
        self._begun: bytes | None = None

    def records(self, unit: bytes) -> list[bytes]:
        number, start = divmod(int.from_bytes(unit[:UNIT_HEADER]), 1 << _OFFSET_BITS)
        data, records = unit[UNIT_HEADER:], []
        if number != (self._number + 1) % _NUMBERS:
            self._begun = None
        self._number = number
        if self._begun is not None:
            self._begun += data if start == _NO_START else data[:start]
            if _end_of(self._begun, 0) == len(self._begun):
                records.append(self._begun)
            if _end_of(self._begun, 0) <= len(self._begun):
                self._begun = None
        if start != _NO_START:
            while (end := _end_of(data, start)) <= len(data):
                records.append(data[start:end])
                start = end
            self._begun = data[start:] or None
        return records


def _end_of(data: bytes, start: int) -> int:
    """Beyond the data if the record is incomplete, even if its length is."""
    return start + RECORD.size + int.from_bytes(data[start : start + 2])
