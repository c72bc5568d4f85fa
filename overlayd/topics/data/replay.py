"""Recent messages of a topic, for hosts and consumers that are behind or have been away."""

from bisect import bisect_right
from collections import deque
from typing import NamedTuple

from overlayd.topics.data.sequencing import Batch, Position

# How long messages are kept for those without acknowledged delivery.
BEST_EFFORT_RETENTION = 5.0
MAX_LOG_BYTES = 16 << 20
# Once for the topics that a host is the source of, and once for the classes that it has consumers of.
MAX_ALL_LOGS_BYTES = 128 << 20
# What Python spends on keeping them, so that tiny messages cannot outgrow the limit.
_MESSAGE_OVERHEAD = 48
_BATCH_OVERHEAD = 400


def bytes_for_each(logs: int) -> int:
    return min(MAX_LOG_BYTES, MAX_ALL_LOGS_BYTES // max(logs, 1))


def size_of(batch: Batch) -> int:
    return _BATCH_OVERHEAD + sum(map(len, batch.texts)) + _MESSAGE_OVERHEAD * len(batch.texts)


class Entry(NamedTuple):
    batch: Batch
    added_at: float
    size: int


class ReplayLog:
    def __init__(self, last: Position | None = None) -> None:
        self.size = 0
        # The latest message that was added, even if it is no longer kept.
        self.last = last
        # The latest that was dropped for its age.
        self.expired: Position | None = None
        self.entries: deque[Entry] = deque()

    @property
    def oldest(self) -> Position | None:
        """What is kept comes after this."""
        return self.entries[0].batch.before if self.entries else self.last

    def add(self, batch: Batch, now: float) -> None:
        if self.last is not None and batch.before < self.last:
            # The source has restarted with its clock set back, and the log must stay in order.
            self.restart_at(batch.before)
        if batch.texts:
            size = size_of(batch)
            self.entries.append(Entry(batch, now, size))
            self.size += size
        self.last = batch.last

    def expire(self, added_before: float, needed: Position | None = None) -> None:
        """What comes after `needed` stays."""
        while self.entries and self.entries[0].added_at < added_before and not self._has_only(needed):
            self.expired = self._drop()

    def trim(self, max_bytes: int, needed: Position | None = None) -> None:
        while self.size > max_bytes and not self._has_only(needed):
            self._drop()

    def restart_at(self, position: Position | None) -> None:
        self.entries.clear()
        self.size, self.last, self.expired = 0, position, None

    def after(self, position: Position) -> Batch | None:
        """What comes next, or None if nothing does. If it does not start at `position`, there is a gap."""
        if self.last is None or position >= self.last:
            return None
        if self.entries and (batch := self.entries[-1].batch).before == position:
            return batch
        index = bisect_right(self.entries, position, key=lambda entry: entry.batch.last)
        if index == len(self.entries):
            return Batch(self.last, self.last, [])
        return self.entries[index].batch.after(position)

    def _has_only(self, needed: Position | None) -> bool:
        return needed is not None and self.entries[0].batch.last > needed

    def _drop(self) -> Position:
        entry = self.entries.popleft()
        self.size -= entry.size
        return entry.batch.last
