"""Whether a topic, or one branch of it, earns what it pays for links and for hosts on the way.

A price cannot push a topic below its minimum rate, so one that does not pay its way has to close. That
lowers the price, which invites it back; the gate remembers such failures so as not to repeat them.
"""

from math import inf

# After a failed return, the next needs prospects this much better, or a long wait.
BETTER = 1.25
FREE_RETURNS = 2
SHORT_WAIT = 0.2
LONG_WAIT = 60.0
# A return that has lasted this long did not fail.
PROVEN = 10.0


class Gate:
    def __init__(self) -> None:
        self.is_open = True
        # When a closed gate may open without any news.
        self.deadline = inf
        self._moved_at = -inf
        self._failures = 0
        self._prospect = 0.0

    def review(self, gain: float, toll: float, may_close: bool, now: float) -> None:
        """`gain` and `toll` are in utility."""
        prospect, self.deadline = gain / toll if toll else inf, inf
        if self.is_open:
            if may_close and prospect < 1:
                self._failures = self._failures + 1 if now < self._moved_at + PROVEN else 0
                self.is_open, self._moved_at = False, now
        elif prospect > 1:
            is_promising = self._failures < FREE_RETURNS or prospect > BETTER * self._prospect
            opens_at = self._moved_at + (SHORT_WAIT if is_promising else LONG_WAIT)
            if now >= opens_at:
                self.is_open, self._moved_at, self._prospect = True, now, prospect
            else:
                self.deadline = opens_at
