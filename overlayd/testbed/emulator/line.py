"""What one direction of a link does to packets. It has no socket or clock."""

import random
from collections import Counter
from collections.abc import Callable

# Takes a packet's arrival and its size in bytes, and gives when it has left the queue, or None for a drop.
Queue = Callable[[float, int], float | None]
# Lateness is counted in steps of this many seconds.
LATENESS_STEP = 1e-4


class Line:
    """A packet crosses the queue, if there is one. It may then be lost, or else is delayed, in order."""

    def __init__(
        self, latency: float, jitter: float = 0.0, loss: float = 0.0, queue: Queue | None = None
    ) -> None:
        self.latency, self.jitter, self.loss, self.queue = latency, jitter, loss, queue
        # How well the emulator kept up: packets by steps of lateness, and those that it had no room for.
        self.lateness: Counter[int] = Counter()
        self.missed = 0
        self._random = random.Random()
        self._last_due = 0.0

    def due(self, arrived_at: float, size: int) -> float | None:
        """When the packet comes out at the far end, if it does."""
        left_at = arrived_at if self.queue is None else self.queue(arrived_at, size)
        if left_at is None or (self.loss and self._random.random() < self.loss):
            return None
        due = left_at + self.latency + self.jitter * self._random.random()
        if due > self._last_due:
            self._last_due = due
        return self._last_due
