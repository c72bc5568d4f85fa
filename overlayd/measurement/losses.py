"""Tells the loss that a flow causes from the loss that its path has at any rate.

Any loss bounds the random share from above. Only loss at less than the rate that has just got through shows
it from below, since overload cannot explain that.
"""

from dataclasses import dataclass
from math import inf, sqrt

# Loss is counted against this multiple of the random share, plus a least share. Chance alone then hardly
# ever gets so many packets ahead.
RISE, LEAST_SHARE, PACKETS_AHEAD = 1.4, 0.004, 5.0
# The same for loss that stays behind this part of the random share.
FALL, PACKETS_BEHIND = 0.6, 6.0
# A share rests on about this many packets, and on a few at least.
MEMORY, LEAST_PACKETS = 1500, 40
MOST_RANDOM = 0.5
# What got through is believed for so many seconds, and this part of it is taken to be safe.
TRIAL_TIME, BACKED_OFF = 4.0, 0.99


@dataclass(slots=True)
class Count:
    """Packets, of which the older ones fade."""

    sent: float = 0.0
    missed: float = 0.0
    lossy_intervals: float = 0.0

    def add(self, sent: int, missed: int) -> None:
        kept = max(1 - sent / MEMORY, 0.8)
        self.sent, self.missed = kept * self.sent + sent, kept * self.missed + missed
        self.lossy_intervals = kept * self.lossy_intervals + bool(missed)

    @property
    def is_spread_out(self) -> bool:
        """One interval's loss may be an outage, or a host that has paused."""
        return self.lossy_intervals > 1

    def share(self, deviations: float = 0.0) -> float:
        return (self.missed + deviations * sqrt(self.missed)) / self.sent


class Losses:
    def __init__(self) -> None:
        self.random = 0.0
        # The share that is lost beyond `random`. 0 unless that is beyond chance, and no single burst.
        self.excess = 0.0
        self._got_through, self._full_at = 0.0, -inf
        self._ahead = self._behind = 0.0
        # While more is lost than `random` explains, while less is, and while the flow has backed off.
        self._high, self._low, self._trial = Count(), Count(), Count()

    def add(self, now: float, sent: int, missed: int, rates: tuple[float, float], is_queued: bool) -> None:
        """One interval's packets, and the rates at which packets have lately been sent and have come."""
        sent_rate, arrived_rate = rates
        if not is_queued and now < self._full_at + TRIAL_TIME and sent_rate < BACKED_OFF * self._got_through:
            self._trial.add(sent, missed)
            if self._trial.sent >= LEAST_PACKETS and self._trial.is_spread_out:
                self.random = min(max(self.random, self._trial.share(-0.5)), MOST_RANDOM)
        self._look_for_fall(sent, missed)
        had_excess = bool(self.excess)
        self._look_for_rise(sent, missed)
        if is_queued or (self.excess and not had_excess):
            self._got_through, self._full_at = arrived_rate, now
        if self.excess and not had_excess:
            self._trial = Count()

    def _look_for_rise(self, sent: int, missed: int) -> None:
        ahead = missed - (RISE * self.random + LEAST_SHARE) * sent
        is_over = self._ahead >= PACKETS_AHEAD and ahead <= 0
        self._ahead, self.excess = 0.0 if is_over else max(self._ahead + ahead, 0.0), 0.0
        if not self._ahead:
            self._high = Count()
            return
        self._high.add(sent, missed)
        if self._ahead >= PACKETS_AHEAD and self._high.is_spread_out:
            self.excess = min(max(self._high.share() - self.random, LEAST_SHARE), 1.0)

    def _look_for_fall(self, sent: int, missed: int) -> None:
        self._behind = max(self._behind + FALL * self.random * sent - missed, 0.0)
        self._low.add(sent, missed)
        if self._behind >= PACKETS_BEHIND:
            self.random, self._behind, self._trial = min(self._low.share(1.0), self.random), 0.0, Count()
        if not self._behind:
            self._low = Count()
