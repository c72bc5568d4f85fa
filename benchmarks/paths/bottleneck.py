"""A drop-tail queue that is worked out from arrival times, so no lateness of a process changes it."""

from array import array
from bisect import bisect_left
from math import inf

from benchmarks.paths.capacity import Capacity


class Bottleneck:
    """Until `start` is called, it has its first capacity and records nothing."""

    def __init__(self, capacity: Capacity, queue: float) -> None:
        self._capacity, self._queue = Capacity(capacity.steps[:1]), queue
        self._later = capacity
        self._origin, self._records_from = 0.0, inf
        # How many bits the link will have had room for, once all that is queued has left.
        self._tail = -inf
        self._arrivals, self._waits, self._drops = array("d"), array("d"), array("d")
        self._sizes = array("H")

    def start(self, origin: float) -> None:
        """Makes that moment time 0."""
        self._capacity, self._tail = self._later, -inf
        self._origin, self._records_from = origin, 0.0

    def __call__(self, arrived_at: float, size: int) -> float | None:
        capacity, now = self._capacity, arrived_at - self._origin
        head = capacity.bits_until(now)
        tail = max(self._tail, head)
        if tail - head > self._queue * (capacity.nominal_at(now) or capacity.nominal):
            if now >= self._records_from:
                self._drops.append(now)
            return None
        if now >= self._records_from:
            self._arrivals.append(now)
            self._sizes.append(size)
            self._waits.append(max(capacity.time_of(tail) - now, 0.0))
        self._tail = tail + 8 * size
        return self._origin + capacity.time_of(self._tail)

    def wait(self, start: float, end: float, share: float = 0.95) -> float:
        """That share of the packets that came in this time began to leave within so many seconds."""
        waits = sorted(self._waits[self._taken(start, end)])
        return waits[int(share * len(waits))] if waits else 0.0

    def dropped(self, start: float, end: float) -> float:
        drops, taken = (
            bisect_left(times, end) - bisect_left(times, start) for times in (self._drops, self._arrivals)
        )
        return drops / (drops + taken) if drops else 0.0

    def bits(self, start: float, end: float) -> int:
        """Of the packets that it took in."""
        return 8 * sum(self._sizes[self._taken(start, end)])

    def _taken(self, start: float, end: float) -> slice:
        return slice(bisect_left(self._arrivals, start), bisect_left(self._arrivals, end))
