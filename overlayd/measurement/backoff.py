"""Empties a link's queue, and finds meanwhile what the link delivers when it is full. Mbit/s."""

from collections import deque
from math import inf

from overlayd.measurement.evidence import Evidence

# The parts of what got through that a link is left with. Loss shows a limit less exactly than a queue does.
MARGIN, LOSS_MARGIN = 0.98, 0.96
# A queue is drained in about this time, at no less than this part of the limit.
DRAIN_TIME, DEEPEST_DRAIN = 0.2, 0.4
# While a queue does not shrink, the drain deepens by this part in a second.
DEEPENING = 0.4
# A smaller change of the delay, in seconds, is noise.
CHANGE = 0.001


class Backoff:
    """Lasts from the first sign of congestion until the flows are calm."""

    def __init__(self, now: float, level: float, evidence: Evidence) -> None:
        self.began_at = now
        self.level_before = level
        self.limit = evidence.delivered
        self.margin = MARGIN
        # The seconds for which the queue has not shrunk, although it should have.
        self.stubborn_for = 0.0
        self._delay, self._heard_at = evidence.delay, now
        # Each level that readings may not show yet, and when it began.
        self._levels = deque([(-inf, min(level, evidence.wanted))], maxlen=256)

    def level(self, now: float, evidence: Evidence) -> float:
        change, elapsed = evidence.delay - self._delay, now - self._heard_at
        self._delay, self._heard_at = evidence.delay, now
        seen_from = now - evidence.lag - evidence.delay
        while len(self._levels) > 1 and self._levels[1][0] <= seen_from:
            self._levels.popleft()
        seen_level = self._levels[0][1]
        if evidence.loss and not evidence.delay:
            self.margin = LOSS_MARGIN
        # Unless the queue grows or overflows, less arrives only because less is sent.
        if change > CHANGE or evidence.loss or evidence.delivered > self.limit:
            self.limit = evidence.delivered
        if evidence.delay and seen_level < self.limit or now > self.began_at + 2 * evidence.lag:
            expected = (seen_level / max(self.limit, 1e-9) - 1) * elapsed
            self.stubborn_for = max(self.stubborn_for + (elapsed if change > expected / 4 else -elapsed), 0.0)
        depth = self._queue_now(now, seen_from, evidence) / DRAIN_TIME + DEEPENING * self.stubborn_for
        level = self.limit * max(self.margin - depth, DEEPEST_DRAIN)
        self._levels.append((now, min(level, evidence.wanted) if self.stubborn_for < 0 else level))
        return level

    def _queue_now(self, now: float, seen_from: float, evidence: Evidence) -> float:
        """The queue that was seen, with what has been sent above or below the limit since."""
        if not evidence.delay:
            return 0.0
        queue, until = evidence.delay, now
        for began_at, level in reversed(self._levels):
            queue += (min(level / max(self.limit, 1e-9), 4.0) - 1) * (until - max(began_at, seen_from))
            until = began_at
        return max(queue, 0.0)
