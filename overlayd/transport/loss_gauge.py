"""Measures, at a flow's receiver, the loss that is not congestion. Only that is worth adding packets for."""

from collections import deque
from collections.abc import Sequence
from math import inf, sqrt
from typing import NamedTuple

from overlayd.transport.packet import OneWayDelay

SAMPLE_GAP = 0.02
SLICE_TIME, SLICE_PACKETS = 0.25, 20
SLICES = 40
# The empty path's delay is the least of this many slices, so that it follows a new route or a drifting clock.
BASE_SLICES = 120
STANDING_QUEUE = 0.008
LEAST_LOSSES = 3
MOST_LOSS = 0.5
# In standard deviations.
BEYOND_CHANCE = 3.0
TRIAL_SLICES = 4
FIRST_REST, LONGEST_REST = 4.0, 256.0


class Slice(NamedTuple):
    packets: int
    missed: int
    had_parity: bool


class LossGauge:
    def __init__(self) -> None:
        # The share that is lost at random, rounded up for what chance may have hidden.
        self.share = 0.0
        # Until then, `note` need only hear of packets that were missed.
        self.due_at = -inf
        # The end of the latest group, and how many parity packets this slice should have had.
        self._group, self._parity = -1, 0
        self._slices: deque[Slice] = deque(maxlen=SLICES)
        self._delays: deque[float] = deque(maxlen=BASE_SLICES)
        self._one_way, self._least_delay = OneWayDelay(), inf
        self._began_at, self._first, self._missed = inf, 0, 0
        # The latest slice. A queue that overflowed in it may show only in the next.
        self._pending: Slice | None = None
        self._rest, self._rests_until = FIRST_REST, -inf

    def note_parity(self, group: int, rows: int) -> None:
        """Parity has no numbers, yet it may be all that a policer drops."""
        if group > self._group:
            self._group, self._parity, self._missed = group, self._parity + rows, self._missed + rows
        self._missed -= group == self._group

    def note(self, arrived_at: float, stamp: int | None, horizon: int, missed: int) -> bool:
        """`horizon` is the number after the newest packet. Says whether a slice has ended."""
        self._missed += missed
        if stamp is not None:
            self.due_at = arrived_at + SAMPLE_GAP
            self._least_delay = min(self._least_delay, self._one_way.of(arrived_at, stamp))
        if self._began_at == inf:
            self._began_at, self._first, self._missed = arrived_at, horizon, 0
        packets = horizon - self._first + self._parity
        if arrived_at < self._began_at + SLICE_TIME or packets < SLICE_PACKETS:
            return False
        self._end_slice(Slice(packets, min(max(self._missed, 0), packets), self._parity > 0), arrived_at)
        # Packets that turn up after their slice are set against the next one's.
        self._began_at, self._first, self._missed = arrived_at, horizon, min(self._missed, 0)
        self._least_delay, self._parity = inf, 0
        return True

    def _end_slice(self, latest: Slice, now: float) -> None:
        self._delays.append(self._least_delay)
        is_queued = self._least_delay > min(self._delays) + STANDING_QUEUE
        # An empty slice tells nothing, but makes the earlier ones age.
        self._slices.append(Slice(0, 0, False) if is_queued or self._pending is None else self._pending)
        self._pending = None if is_queued else latest
        slices = [one for one in self._slices if one.packets]
        if _rises_with_parity(slices):
            self._rests_until, self._rest = now + self._rest, min(2 * self._rest, LONGEST_REST)
            self._slices.clear()
        elif len(slices) == SLICES and all(one.had_parity for one in slices):
            self._rest = FIRST_REST
        # Rare loss has lulls, in which parity should not stop.
        least = 1 if self.share else LEAST_LOSSES
        self.share = _steady_share(slices, least) if now >= self._rests_until else 0.0


def _totals(slices: Sequence[Slice]) -> tuple[int, int]:
    return sum(one.packets for one in slices), sum(one.missed for one in slices)


def _is_above(one: Slice, share: float) -> bool:
    expected = share * one.packets
    return one.missed > expected + BEYOND_CHANCE * sqrt(expected) + 1


def _steady_share(slices: list[Slice], least_lossy: int) -> float:
    """Without bursts, which come from an outage or from a rate that was too high for a moment."""
    while True:
        packets, missed = _totals(slices)
        if sum(one.missed > 0 for one in slices) < least_lossy:
            return 0.0
        steady = [one for one in slices if not _is_above(one, missed / packets)]
        if len(steady) == len(slices):
            return min(float(f"{(missed + sqrt(missed)) / packets:.2g}"), MOST_LOSS)
        slices = steady


def _rises_with_parity(slices: list[Slice]) -> bool:
    """A policer or a short buffer shows no queue, but drops the more the more is sent."""
    trial = [one for one in slices if one.had_parity]
    packets, missed = _totals([one for one in slices if not one.had_parity])
    if len(trial) < TRIAL_SLICES or not packets:
        return False
    before = (missed + BEYOND_CHANCE * sqrt(missed + 1)) / packets
    is_lasting = sum(one.missed > before * one.packets for one in trial) > 0.7 * len(trial)
    return is_lasting and _is_above(Slice(*_totals(trial), True), before)
