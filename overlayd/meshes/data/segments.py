"""A stream's datagrams as numbered segments, and the recent ones that a host keeps for its neighbours."""

from collections import deque
from collections.abc import Sequence
from struct import Struct

from overlayd.wire.messages.transfers import WINDOW

# The low bits of the attempt, and below them the two flags.
HEADER = Struct("!H")
FIRST, LAST = 1, 2
RUNS = 1 << 14
SEGMENT_BYTES = 2048
MAX_SEGMENTS = 16384
MAX_INDEX = 2**32 - 1


def segments_of(datagram: bytes, attempt: int) -> list[bytes]:
    starts = range(0, len(datagram) or 1, SEGMENT_BYTES)
    return [
        HEADER.pack(attempt % RUNS << 2 | FIRST * (start == 0) | LAST * (start == starts[-1]))
        + datagram[start : start + SEGMENT_BYTES]
        for start in starts
    ]


class Recent:
    """`Availability` in which an item is one segment."""

    def __init__(self, keep_time: float) -> None:
        self.base = 0
        self.end = MAX_INDEX + 1
        self.block_bytes = float(SEGMENT_BYTES)
        self.segments: dict[int, bytes] = {}
        self._keep_time = keep_time
        self._arrivals: deque[tuple[float, int]] = deque()
        self._top = -1

    def add(self, index: int, segment: bytes, now: float) -> None:
        self.segments[index], self._top = segment, max(self._top, index)
        self.block_bytes += (len(segment) - self.block_bytes) / 16
        arrivals = self._arrivals
        arrivals.append((now, index))
        while len(arrivals) > MAX_SEGMENTS or arrivals[0][0] < now - self._keep_time:
            del self.segments[arrivals.popleft()[1]]

    def window(self) -> int:
        places = range(min(self._top + 1 - self.base, WINDOW))
        return sum(1 << place for place in places if self.base + place in self.segments)

    def begun(self) -> int:
        return 0

    def missing(self, item: int) -> int:
        return item >= self.base and item not in self.segments

    def blocks(self, item: int) -> Sequence[tuple[int, bytes]]:
        return [(item, self.segments[item])] if item in self.segments else []
