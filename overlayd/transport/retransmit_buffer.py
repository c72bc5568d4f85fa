"""What packets held, which a sender keeps in case they are asked for again."""

from bisect import bisect_right
from collections import deque
from collections.abc import Sequence
from math import inf
from operator import itemgetter
from typing import NamedTuple

from overlayd.session.peer import RoundTrip
from overlayd.transport.backlog import Unit
from overlayd.transport.packet import DATAGRAM_SIZES, PACKET_OVERHEAD
from overlayd.transport.repair_plan import (
    REMINDER_GAP,
    TRY_LENGTH,
    is_short_of_time,
    needs_second_copy,
    tries_within,
)
from overlayd.wire.messages import Gaps, Reminder

MAX_PACKETS = 32768
# Each new packet pays for this many repairs, so a path that is simply too narrow is not flooded.
REPAIRS_PER_PACKET = 0.5
FIRST_CREDIT = 16.0
# A receiver that keeps asking may only be slow to read, so each repair of a packet waits longer.
REPAIR_BACKOFF = 1.5
LEAST_REPAIR_GAP = 0.008
# How many packets of a run are looked at for a large one.
SIZES_CHECKED = 32


class Request(NamedTuple):
    """A packet that has been asked for."""

    # A repair that leaves after this finds that the receiver has given up.
    useful_until: float
    repaired_at: float = -inf
    tries: int = 0


class RetransmitBuffer:
    def __init__(self, first_number: int, latency: float) -> None:
        self.next_number = first_number
        # The numbers that have been asked for, in order.
        self.asked: dict[int, None] = {}
        self.latency = latency
        self.random_loss = 0.0
        self._stuck_reports = 0
        self._reported_end, self._reported_at = -1, -inf
        self._round_trip = RoundTrip()
        self._doubled = -1
        self._oldest = first_number
        # Each batch's time, first number, contents and flags. All children of a relay share the contents.
        self._batches: deque[tuple[float, int, list[Unit], Sequence[int]]] = deque()
        self._requests: dict[int, Request] = {}
        self._credit = FIRST_CREDIT

    def record(self, contents: list[Unit], flags: Sequence[int], now: float) -> None:
        """Each content is a unit or a part of one."""
        self._batches.append((now, self.next_number, contents, flags))
        self.next_number += len(contents)
        self._credit = min(self._credit + REPAIRS_PER_PACKET * len(contents), MAX_PACKETS / 8)
        self.forget_old(now)

    def forget_old(self, now: float) -> None:
        batches, too_old = self._batches, now - 2 * self.latency
        while batches and (batches[0][0] < too_old or self.next_number - self._oldest > MAX_PACKETS):
            self._oldest += len(batches.popleft()[2])
        while self._requests and (first := next(iter(self._requests))) < self._oldest:
            del self._requests[first]

    def note_gaps(self, gaps: Gaps | Reminder, now: float, round_trip: RoundTrip) -> None:
        """The latest report replaces earlier ones. A repair that is still on its way is not repeated."""
        self.asked, self._round_trip = {}, round_trip
        wait, backoff = max(round_trip.smoothed, LEAST_REPAIR_GAP), REPAIR_BACKOFF
        if is_short_of_time(self.latency, round_trip.smoothed):
            # Reminders come so often that one always crosses the repair, so the wait needs a margin.
            wait, backoff = min(round_trip.timeout, (1 + REMINDER_GAP) * wait), 1.0
        # The gap was seen half a round trip ago or earlier, and a repair needs the other half.
        new = Request(now + self.latency - round_trip.least)
        end = self._oldest
        for offset, length in gaps.runs:
            # Runs that overlap would cost time for nothing.
            start, end = max(gaps.base + offset, end), max(gaps.base + offset + length, end)
            for number in range(start, min(end, self.next_number)):
                useful_until, repaired_at, tries = self._requests.setdefault(number, new)
                if repaired_at + wait * backoff ** (tries - 1) <= now <= useful_until:
                    self.asked[number] = None

    def excuse_asked(self) -> None:
        """Allows the repairs that are asked for, even if no new packets have paid for them."""
        self._credit = max(self._credit, len(self.asked))

    def count_stuck(self, gaps: Gaps, now: float) -> int:
        """How many reports in a row have gone on from the last, with only small packets arriving."""
        runs = [(gaps.base + offset, gaps.base + offset + length) for offset, length in gaps.runs[-2:]]
        is_early = now < self._reported_at + self._round_trip.least
        if not runs or (is_early and runs[-1][1] == self._reported_end):
            return 0
        self._reported_at = now
        is_stuck = (
            gaps.base <= self._reported_end
            and self._may_have_large(*runs[-1])
            and not self._may_have_large(runs[0][1], runs[-1][0])
        )
        self._stuck_reports, self._reported_end = self._stuck_reports + 1 if is_stuck else 0, runs[-1][1]
        return self._stuck_reports

    def _may_have_large(self, start: int, end: int) -> bool:
        numbers = range(start, min(end, self.next_number))[-SIZES_CHECKED:]
        return any(
            n < self._oldest or len(self._packet(n)[1][2]) + PACKET_OVERHEAD > DATAGRAM_SIZES[-1]
            for n in numbers
        )

    def take_repair(self, now: float) -> tuple[int, Unit, int] | None:
        """A packet's number, content and flags."""
        # Repairs go before new data, so nothing else would end a long list that the receiver has given up on.
        self.forget_old(now)
        while self.asked and self._credit >= 1:
            number = next(iter(self.asked))
            request = self._requests.get(number)
            if request is None or number < self._oldest or now > request.useful_until:
                del self.asked[number]
                continue
            self._credit -= 1
            self._requests[number] = Request(request.useful_until, now, request.tries + 1)
            # The number stays first in line for its second copy.
            is_doubled = number != self._doubled and self._is_last_chance(request, now)
            self._doubled = number if is_doubled else -1
            if not is_doubled:
                del self.asked[number]
            return self._packet(number)
        self.asked.clear()
        return None

    def _is_last_chance(self, request: Request, now: float) -> bool:
        """Whether no further try would be in time, on a path that loses enough for that to matter."""
        round_trip = self._round_trip.smoothed
        is_last = now + (TRY_LENGTH + REMINDER_GAP) * round_trip > request.useful_until
        return is_last and needs_second_copy(self.random_loss, tries_within(self.latency, round_trip))

    def _packet(self, number: int) -> tuple[int, Unit, int]:
        batch = bisect_right(self._batches, number, key=itemgetter(1)) - 1
        _, first, contents, flags = self._batches[batch]
        return number, contents[number - first], flags[number - first]
