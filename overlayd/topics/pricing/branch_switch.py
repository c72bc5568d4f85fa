"""Whether a topic, or one branch of it, earns what it pays for links and for hosts on the way.

A price cannot push a topic below its minimum rate, so one that does not pay its way has to close. That
lowers the price, which invites it back; the switch remembers such failures so as not to repeat them.
"""

from math import inf, log

# It closes after a toll of e times the gain for this long, or a higher one for less: the worst go first.
PATIENCE = 0.03
LONGEST_PATIENCE = 0.5
# It opens once its prospects have stayed this close for a while, and the best come back first.
STEADY = 1.05
SHORT_WAIT = 0.15
# After failed returns, the next needs prospects this much better, links this much wider, or a long wait.
FREE_RETURNS = 2
BETTER = 1.25
LONG_WAIT = 60.0
# A return that has lasted this long did not fail.
PROVEN = 10.0


class BranchSwitch:
    def __init__(self) -> None:
        self.is_open = True
        # When the switch may move without any news.
        self.deadline = inf
        self._moved_at = -inf
        self._failures = 0
        # Gain over toll: when the switch last opened, and since `_since`.
        self._promised = self._prospect = 0.0
        self._since = inf
        self._ceiling_then = inf

    def review(self, gain: float, toll: float, ceiling: float, may_close: bool, now: float) -> None:
        """`gain` and `toll` are in utility. `ceiling` is the highest rate that the links could carry."""
        prospect = gain / toll if toll else inf
        if self.is_open:
            self.deadline = self._closes_at(prospect if may_close else inf, now)
        else:
            if ceiling > BETTER * self._ceiling_then:
                self._failures = 0
            self.deadline = self._opens_at(prospect, now)
        if self.deadline > now:
            return
        if self.is_open:
            self._failures = self._failures + 1 if now < self._moved_at + PROVEN else 0
            self._ceiling_then = ceiling
        else:
            self._promised = prospect
        self.is_open, self._moved_at = not self.is_open, now
        self.deadline, self._since, self._prospect = now + SHORT_WAIT, inf, 0.0

    def _closes_at(self, prospect: float, now: float) -> float:
        self._since = min(self._since, now) if prospect < 1 else inf
        if not 0 < prospect < 1:
            return self._since
        return self._since + min(PATIENCE / -log(prospect), LONGEST_PATIENCE)

    def _opens_at(self, prospect: float, now: float) -> float:
        if not self._prospect / STEADY <= prospect <= self._prospect * STEADY:
            self._prospect, self._since = prospect, now
        if prospect <= 1:
            return inf
        is_promising = self._failures < FREE_RETURNS or prospect > BETTER * self._promised
        steady_at = self._since + SHORT_WAIT * (1 + 1 / prospect)
        return steady_at if is_promising else max(steady_at, self._moved_at + LONG_WAIT)
