"""Finds the standing queue in a flow's one-way delays. The hosts' clocks need not agree."""

from collections import deque
from math import inf
from typing import NamedTuple

from overlayd.config.quantities import MEGABIT
from overlayd.transport.packet import DATAGRAM_SIZES

NOISE = 0.003
HALF_PACKET_MEGABITS = 0.005
# The empty path's delay may rise by this many seconds in a second, which covers clocks that drift apart.
DRIFT = 0.0003
# Delays within an interval differ by this much through pacing alone. A part of any more is allowed for.
PACING_SPREAD, JITTER_PART, MOST_JITTER = 0.003, 0.7, 0.1
JITTER_SMOOTHING = 1 / 32
RANGE_PER_ZIGZAG = 8.0
# A queue would answer to a change of rate. A delay that stays this level for so long, while the rate
# changes by this factor, is a longer route.
LEVEL_BAND, LEVEL_TIME, LEVEL_INTERVALS, RATE_CHANGE = 0.002, 0.4, 5, 1.15
MOST_SIZE_ALLOWANCE = 0.025


def least_queue(speed: float) -> float:
    """A delay up to this may be noise, or the usual wait behind one packet on the narrowest link."""
    return NOISE + (HALF_PACKET_MEGABITS / speed if speed else 0.0)


class Delays(NamedTuple):
    """One interval's one-way delays, with the offset between the clocks in them."""

    least: float = inf
    # The bytes that had the least.
    size: int = 0
    most: float = -inf


class Queueing:
    def __init__(self) -> None:
        # The empty path's delay.
        self.base = inf
        # How far jitter may lift an interval's least delay.
        self.jitter = 0.0
        self.is_queued = False
        self._base_size = 0
        self._spread = self._zigzag = self._change = self._last_least = self._last_at = 0.0
        self._intervals = 0
        # The time, least delay and rate of the intervals for which a delay has stood without loss.
        self._standing: deque[tuple[float, float, float]] = deque(maxlen=64)

    def add(self, now: float, delays: Delays, rate: float, speed: float, has_loss: bool) -> float:
        """Returns the standing queue. `rate` is the interval's and `speed` the path's, in Mbit/s."""
        least = delays.least
        if not self.is_queued:
            self.base += DRIFT * (now - self._last_at)
        self._note_spread(delays)
        self._last_least, self._last_at = least, now
        if has_loss or not self.is_queued:
            self._standing.clear()
        self._standing.append((now, least, rate))
        if least < self.base or self._is_longer_route(now, speed):
            self.base, self._base_size = least, delays.size
        queue = max(least - self.base - self._size_allowance(delays.size, speed), 0.0)
        # Once there is a queue, all of it has to go, or the base would never show again.
        self.is_queued = queue > least_queue(speed) + self.jitter * (0.5 if self.is_queued else 1.0)
        return queue if self.is_queued else max(queue - self.jitter, 0.0)

    def _note_spread(self, delays: Delays) -> None:
        # A queue that grows or drains spreads the delays too.
        change = delays.least - self._last_least if self._intervals else 0.0
        spread = min(max(delays.most - delays.least - abs(change), 0.0), MOST_JITTER)
        # A queue grows or drains over many intervals, so only a change that the next one undoes is noise.
        zigzag = min(abs(change), abs(self._change), MOST_JITTER) if change * self._change < 0 else 0.0
        self._intervals, self._change = self._intervals + 1, change
        weight = max(JITTER_SMOOTHING, 1 / (self._intervals + 2))
        self._spread += weight * (spread - self._spread)
        self._zigzag += weight * (zigzag - self._zigzag)
        jitter = max(
            JITTER_PART * (self._spread - PACING_SPREAD), RANGE_PER_ZIGZAG * self._zigzag - NOISE / 2
        )
        self.jitter = min(max(jitter, 0.0), MOST_JITTER)

    def _size_allowance(self, size: int, speed: float) -> float:
        """A much larger packet takes longer to cross a slow link, without any queue."""
        size = min(size, DATAGRAM_SIZES[0])
        if not speed or size < 1.5 * self._base_size:
            return 0.0
        return min(8 * (size - self._base_size) / MEGABIT / speed, MOST_SIZE_ALLOWANCE)

    def _is_longer_route(self, now: float, speed: float) -> bool:
        band = LEVEL_BAND + self.jitter + least_queue(speed) - NOISE
        lowest, highest, rates = inf, -inf, []
        for at, least, rate in reversed(self._standing):
            lowest, highest = min(lowest, least), max(highest, least)
            if highest - lowest > band:
                return False
            rates.append(rate)
            half = len(rates) // 2
            if now - at >= LEVEL_TIME and len(rates) >= LEVEL_INTERVALS:
                late, early = sum(rates[:half]), sum(rates[-half:])
                if early > RATE_CHANGE * late:
                    return True
        return False
