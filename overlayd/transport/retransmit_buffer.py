"""What packets held, which a sender keeps in case they are asked for again."""

from bisect import bisect_right
from collections import deque
from collections.abc import Sequence
from math import inf
from operator import itemgetter

from overlayd.transport.backlog import Unit
from overlayd.wire.messages import Gaps

MAX_PACKETS = 32768
# Each new packet pays for this many repairs, so a path that is simply too narrow is not flooded.
REPAIRS_PER_PACKET = 0.5
FIRST_CREDIT = 16.0
# A receiver that keeps asking may only be slow to read, so each repair of a packet waits longer.
REPAIR_BACKOFF = 1.5
LEAST_REPAIR_GAP = 0.008


class RetransmitBuffer:
    def __init__(self, first_number: int, keep_for: float) -> None:
        self.next_number = first_number
        # The numbers that have been asked for, in order.
        self.asked: dict[int, None] = {}
        # How many reports in a row have found the receiver waiting for the same packet.
        self.stuck_reports = 0
        self._stuck_at = -1
        self._keep_for = keep_for
        self._oldest = first_number
        # Each batch's time, first number, contents and flags. All children of a relay share the contents.
        self._batches: deque[tuple[float, int, list[Unit], Sequence[int]]] = deque()
        # When each packet was last sent again, and how often it has been.
        self._repaired: dict[int, tuple[float, int]] = {}
        self._credit = FIRST_CREDIT

    def record(self, contents: list[Unit], flags: Sequence[int], now: float) -> None:
        """Each content is a unit or a part of one."""
        self._batches.append((now, self.next_number, contents, flags))
        self.next_number += len(contents)
        self._credit = min(self._credit + REPAIRS_PER_PACKET * len(contents), MAX_PACKETS / 8)
        self.forget_old(now)

    def forget_old(self, now: float) -> None:
        batches, too_old = self._batches, now - self._keep_for
        while batches and (batches[0][0] < too_old or self.next_number - self._oldest > MAX_PACKETS):
            self._oldest += len(batches.popleft()[2])
        if self._repaired and next(iter(self._repaired)) < self._oldest:
            self._repaired = {n: repair for n, repair in self._repaired.items() if n >= self._oldest}

    def note_gaps(self, gaps: Gaps, now: float, round_trip: float) -> None:
        """The latest report replaces earlier ones. A repair that is still on its way is not repeated."""
        self.asked = {}
        self.stuck_reports = self.stuck_reports + 1 if gaps.base == self._stuck_at else 0
        self._stuck_at = gaps.base
        end = self._oldest
        for offset, length in gaps.runs:
            # Runs that overlap would cost time for nothing.
            start, end = max(gaps.base + offset, end), max(gaps.base + offset + length, end)
            for number in range(start, min(end, self.next_number)):
                repaired_at, tries = self._repaired.get(number, (-inf, 0))
                if now >= repaired_at + max(round_trip, LEAST_REPAIR_GAP) * REPAIR_BACKOFF ** (tries - 1):
                    self.asked[number] = None

    def excuse_asked(self) -> None:
        """Allows the repairs that are asked for, even if no new packets have paid for them."""
        self._credit = max(self._credit, len(self.asked))

    def take_repair(self, now: float) -> tuple[int, Unit, int] | None:
        """A packet's number, content and flags."""
        # Repairs go before new data, so nothing else would end a long list that the receiver has given up on.
        self.forget_old(now)
        while self.asked and self._credit >= 1:
            number = next(iter(self.asked))
            del self.asked[number]
            if number >= self._oldest:
                _, tries = self._repaired.get(number, (0.0, 0))
                self._repaired[number] = (now, tries + 1)
                self._credit -= 1
                batch = bisect_right(self._batches, number, key=itemgetter(1)) - 1
                _, first, contents, flags = self._batches[batch]
                return number, contents[number - first], flags[number - first]
        self.asked.clear()
        return None
