"""Looks for a better rate further off, once prices have found the best one nearby.

A topic may do well both slowly with many consumers and fast with few, and no price leads from one to the
other. So a settled source asks its hosts what they would gain at other rates, and jumps if that is more.
"""

from collections.abc import Sequence
from math import inf

FACTORS = (1 / 16, 1 / 4, 1 / 2, 1 / 1.4, 1 / 1.15, 1.15, 1.4, 2.0, 4.0, 16.0)
# The rate and what it is charged must have stayed this close for a while.
STEADY = 0.02
# Each source waits its own time in this range, so that two seldom count on the same CPU at once.
WAIT_RANGE = (0.1, 0.4)
# The new rate is kept this long, for the hosts' plans and prices to follow.
DWELL = 0.2
# The least improvement, as a part of the topic's gain. It doubles with each jump, until there is a lull.
LEAST_IMPROVEMENT = 0.002
LULL = 30.0


class RateSearch:
    def __init__(self, draw: float) -> None:
        """`draw` is a random number from 0 to 1."""
        # The rates that the hosts are being asked about, the present one first.
        self.trials: tuple[float, ...] = ()
        self._wait = WAIT_RANGE[0] + draw * (WAIT_RANGE[1] - WAIT_RANGE[0])
        self._watched = (0.0, 0.0)
        self._due_at = inf
        self._jumped_at = -inf
        self._bar = LEAST_IMPROVEMENT
        # The rate and charge before the last jump. If prices lead back there, it is not tried again.
        self._origin = (0.0, 0.0)

    def is_dwelling(self, now: float) -> bool:
        return now < self._jumped_at + DWELL

    def deadline(self, now: float) -> float:
        return self._jumped_at + DWELL if self.is_dwelling(now) else self._due_at

    def watch(self, rate: float, charge: float, least: float, most: float, now: float) -> None:
        """Sets `trials` once after each change. With no `charge`, nothing holds the rate back."""
        self.trials = ()
        if not _is_near((rate, charge), self._watched, STEADY):
            self._watched = (rate, charge)
            self._due_at = max(now, self._jumped_at + DWELL) + self._wait if charge else inf
        elif now >= self._due_at:
            self._due_at = inf
            others = (min(max(rate * factor, least), most) for factor in FACTORS)
            self.trials = tuple(dict.fromkeys([rate, least, *others, most]))

    def conclude(self, gains: Sequence[float], tolls: Sequence[float], now: float) -> float | None:
        """The rate to jump to, if any, given what each trial would gain and pay."""
        if now > self._jumped_at + LULL:
            self._bar = LEAST_IMPROVEMENT
        profits = [gain - toll for gain, toll in zip(gains, tolls, strict=True)]
        profit, rate = max(zip(profits, self.trials, strict=True))
        if profit - profits[0] <= self._bar * gains[0] or _is_near(self._watched, self._origin, 3 * STEADY):
            return None
        self._jumped_at, self._bar, self._origin = now, 2 * self._bar, self._watched
        return rate


def _is_near(these: tuple[float, float], those: tuple[float, float], part: float) -> bool:
    return all(abs(one - other) <= part * one for one, other in zip(these, those, strict=True))
