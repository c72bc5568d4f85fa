"""A class's recent messages, for consumers that are behind or have been away."""

from bisect import bisect_right
from collections import deque
from typing import NamedTuple

from overlayd.broker.envelopes import Batch, Position

# What Python spends on keeping them, so that tiny messages cannot outgrow the limit.
_MESSAGE_OVERHEAD = 48
_BATCH_OVERHEAD = 400


def size_of(batch: Batch) -> int:
    return _BATCH_OVERHEAD + sum(map(len, batch.texts)) + _MESSAGE_OVERHEAD * len(batch.texts)


class _Entry(NamedTuple):
    batch: Batch
    added_at: float
    size: int


class ReplayLog:
    def __init__(self) -> None:
        self.size = 0
        # The latest message that was added, even if it is no longer kept.
        self.last: Position | None = None
        self._entries: deque[_Entry] = deque()

    def add(self, batch: Batch, now: float) -> None:
        if self.last is not None and batch.before < self.last:
            # The source has restarted with its clock set back, and the log must stay in order.
            self.clear()
        size = size_of(batch)
        self._entries.append(_Entry(batch, now, size))
        self.size += size
        self.last = batch.last

    def trim(self, oldest: float, max_bytes: int) -> None:
        while self._entries and (self.size > max_bytes or self._entries[0].added_at < oldest):
            self.size -= self._entries.popleft().size

    def clear(self) -> None:
        self._entries.clear()
        self.size = 0

    def after(self, position: Position) -> Batch | None:
        """What comes next, or None if nothing does. If it does not start at `position`, there is a gap."""
        if self.last is None or position >= self.last:
            return None
        index = bisect_right(self._entries, position, key=lambda entry: entry.batch.last)
        if index == len(self._entries):
            return Batch(self.last, self.last, [])
        batch = self._entries[index].batch
        if position <= batch.before:
            return batch
        return Batch(position, batch.last, batch.texts[position.number - batch.before.number :])
