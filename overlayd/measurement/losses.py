"""Tells the loss that a flow causes from the loss that its path has at any rate."""

from collections import deque
from math import sqrt

WINDOW = 6
# How far above the random share a window must be: in standard deviations, packets and share.
DEVIATIONS, LEAST_PACKETS, LEAST_SHARE = 4.0, 3, 0.01
LEARNING_RATE = 0.025
MOST_RANDOM = 0.5
# Loss that goes on at less than the rate that used to get through cannot come from overload.
BACKED_OFF = 0.98
TRIAL_PACKETS = 60


class Losses:
    def __init__(self) -> None:
        self.random = 0.0
        # The share that is lost beyond `random`. 0 unless that is beyond chance, and no single burst.
        self.excess = 0.0
        self._window: deque[tuple[int, int]] = deque(maxlen=WINDOW)
        self._got_through = 0.0
        self._trial_sent = self._trial_missed = 0

    def add(self, arrived: int, missed: int, delivered: float, is_queued: bool) -> None:
        """One interval's packets, and the rate at which they came."""
        share = missed / (arrived + missed)
        if self.excess and not is_queued and delivered / (1 - share) < BACKED_OFF * self._got_through:
            self._try(arrived + missed, missed)
        else:
            self._trial_sent = self._trial_missed = 0
        self._window.append((arrived + missed, missed))
        had_excess, self.excess = self.excess, self._excess()
        if self.excess and (is_queued or not had_excess):
            self._got_through = delivered
        elif not self.excess and not (is_queued and missed):
            self.random += LEARNING_RATE * (min(share, MOST_RANDOM) - self.random)

    def _try(self, sent: int, missed: int) -> None:
        self._trial_sent += sent
        self._trial_missed += missed
        if self._trial_sent >= TRIAL_PACKETS:
            self.random = min(self._trial_missed / self._trial_sent, MOST_RANDOM)
            self._window.clear()

    def _excess(self) -> float:
        sent, missed = sum(sent for sent, _ in self._window), sum(missed for _, missed in self._window)
        expected = self.random * sent
        margin = max(DEVIATIONS * sqrt(expected) + LEAST_PACKETS, LEAST_SHARE * sent)
        lossy_intervals = sum(lost > self.random * count for count, lost in self._window)
        return (
            (missed - expected) / sent
            if missed > expected + margin and lossy_intervals >= WINDOW / 2
            else 0.0
        )
