"""Tells the loss that a flow causes from the loss that its path has at any rate.

Any loss bounds the random share from above. Only loss at less than the rate that has got through shows it
from below, since overload cannot explain that.
"""

from dataclasses import dataclass
from math import sqrt

# Loss is counted against this multiple of the random share, plus a least share. Chance alone then hardly
# ever gets so many packets ahead.
RANDOM_MULTIPLE, LEAST_SHARE, PACKETS_AHEAD = 1.4, 0.004, 5.0
# One interval cannot tell overload from an outage, or from a host that has paused.
LOSSY_INTERVALS = 2
# A share rests on about this many packets, and on a few at least.
MEMORY, LEAST_PACKETS = 1500, 40
MOST_RANDOM = 0.5
BACKED_OFF = 0.99


@dataclass(slots=True)
class Count:
    """Packets and intervals, of which the older ones fade."""

    sent: float = 0.0
    missed: float = 0.0
    intervals: float = 0.0
    lossy_intervals: float = 0.0
    rate_sum: float = 0.0

    def add(self, sent: int, missed: int, rate: float) -> None:
        kept = max(1 - sent / MEMORY, 0.8)
        self.sent, self.missed = kept * self.sent + sent, kept * self.missed + missed
        self.intervals, self.rate_sum = kept * self.intervals + 1, kept * self.rate_sum + rate
        self.lossy_intervals = kept * self.lossy_intervals + bool(missed)

    @property
    def is_spread_out(self) -> bool:
        return self.lossy_intervals > LOSSY_INTERVALS - 1

    def share(self, deviations: float = 0.0) -> float:
        return (self.missed + deviations * sqrt(self.missed + 1)) / self.sent


class Losses:
    def __init__(self) -> None:
        self.random = 0.0
        # The share that is lost beyond `random`. 0 unless that is beyond chance, and no single burst.
        self.excess = 0.0
        self._got_through = 0.0
        self._ahead = 0.0
        # Of late; for as long as more has been lost than chance explains; and since backing off.
        self._recent, self._run, self._trial = Count(), Count(), Count()

    def add(self, arrived: int, missed: int, delivered: float, is_queued: bool) -> None:
        """One interval's packets, and the rate at which packets have lately come."""
        sent = arrived + missed
        self._recent.add(sent, missed, delivered)
        self.random = min(self.random, self._recent.share(2.0))
        if not is_queued and delivered * sent / arrived < BACKED_OFF * self._got_through:
            self._try(sent, missed, delivered)
        ahead = missed - (RANDOM_MULTIPLE * self.random + LEAST_SHARE) * sent
        was_overloaded, self.excess = self._ahead >= PACKETS_AHEAD, 0.0
        self._ahead = max(self._ahead + ahead, 0.0)
        if not self._ahead or (was_overloaded and ahead <= 0):
            self._ahead, self._run = 0.0, Count()
            return
        self._run.add(sent, missed, delivered)
        if self._ahead >= PACKETS_AHEAD and self._run.is_spread_out:
            self.excess = min(max(self._run.share() - self.random, LEAST_SHARE), 1.0)
            if is_queued or not self._trial.missed:
                self._got_through, self._trial = self._run.rate_sum / self._run.intervals, Count()

    def _try(self, sent: int, missed: int, delivered: float) -> None:
        trial = self._trial
        trial.add(sent, missed, delivered)
        if trial.sent >= LEAST_PACKETS and trial.is_spread_out:
            self.random = min(max(self.random, trial.share(-0.5)), MOST_RANDOM)
        if trial.sent >= LEAST_PACKETS and trial.missed < 1:
            self._trial = Count()
