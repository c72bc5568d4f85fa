"""Measures a stream's rate, and how much capacity it needs."""

from collections import deque
from itertools import accumulate
from math import inf

BIN = 0.05
BINS = 40
HEADROOM = 1.2
# A stream that outgrows its demand by this factor may only have begun to, so it gets more than it has shown.
SURGE = 1.5
# A peak is provided for this long, which spans the key frames of most live video.
HOLD = 2.0
BURST_BINS = 10
LEAST_FALL = 0.9
IDLE_BYTES_PER_SECOND = 4000.0


class Meter:
    """Bytes over the last two seconds."""

    def __init__(self) -> None:
        self.total = 0
        self._bins: deque[int] = deque([0], BINS + 1)
        self._current: int | None = None

    def add(self, size: int, now: float) -> None:
        self._advance(now)
        self._bins[-1] += size
        self.total += size

    def recent(self, now: float) -> list[int]:
        """The finished bins, newest first."""
        self._advance(now)
        return list(reversed(self._bins))[1:]

    def bytes_per_second(self, now: float) -> float:
        recent = self.recent(now)
        return sum(recent) / (BIN * len(recent)) if recent else 0.0

    def _advance(self, now: float) -> None:
        current = int(now / BIN)
        if self._current is not None and current > self._current:
            self._bins.extend([0] * min(current - self._current, BINS + 1))
        self._current = current


class DemandEstimate:
    """The least rate at which the stream's recent bursts would have waited a quarter of its latency."""

    def __init__(self, latency: float) -> None:
        self.meter = Meter()
        self.bytes_per_second = IDLE_BYTES_PER_SECOND
        self.deadline = inf
        self._pressure = 0.0
        self._slack = latency / 4
        self._needs: deque[float] = deque(maxlen=round(HOLD / BIN))

    def add(self, size: int, now: float) -> None:
        self.meter.add(size, now)
        if self.deadline == inf:
            self.deadline = _next_bin(now)

    def press(self, bytes_per_second: float, now: float) -> None:
        """Input is being held back, so measuring it would only ever confirm the present rate."""
        self._pressure = bytes_per_second
        self.add(0, now)

    def update(self, now: float) -> bool:
        """Says whether the demand has changed."""
        if now < self.deadline:
            return False
        totals = enumerate(accumulate(self.meter.recent(now)), 1)
        needs = [total / (count * BIN + self._slack) for count, total in totals] or [0.0]
        need = max(*needs, self._pressure)
        # The longer spans fade by themselves.
        self._needs.append(max(*needs[:BURST_BINS], self._pressure))
        self._pressure = 0.0
        before, wanted = self.bytes_per_second, max(HEADROOM * max(need, *self._needs), IDLE_BYTES_PER_SECOND)
        if need > SURGE * before:
            self._needs.append(SURGE * need)
            self.bytes_per_second = HEADROOM * SURGE * need
        elif not LEAST_FALL * before < wanted < before / LEAST_FALL or wanted == IDLE_BYTES_PER_SECOND:
            self.bytes_per_second = wanted
        self.deadline = _next_bin(now) if need or any(self._needs) else inf
        return self.bytes_per_second != before


def _next_bin(now: float) -> float:
    return (int(now / BIN) + 1.001) * BIN
