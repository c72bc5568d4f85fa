"""Empties a link's queue, and finds meanwhile what the link delivers when it is full. Mbit/s."""

from collections import deque
from math import inf

from overlayd.measurement.evidence import Evidence

LEAST_CAPACITY = 0.03
# The parts of what got through that a link is left with. Loss shows a limit less exactly than a queue does.
MARGIN, LOSS_MARGIN = 0.98, 0.96
# A queue is drained in about this time, at no less than this part of the limit.
DRAIN_TIME, DEEPEST_DRAIN = 0.2, 0.25
# Beside TCP, each cut only lowers what arrives, and so calls for another. They end at this part of the former
# rate, or of the raw speed if that has fallen.
LEAST_SHARE = 0.1
# While a queue does not shrink, the drain deepens by this part in a second.
DEEPENING = 0.4
# Only below what really got through can receivers tell how much loss is random. If they take more than this
# share for random, they get so many seconds there.
DOUBTFUL_LOSS, LOSS_TRIAL = 0.02, 0.4
# A smaller change of the delay, in seconds, is noise.
CHANGE = 0.001
# If less than this part of what was sent arrives, the limit has fallen.
SHORTFALL = 0.9


class Backoff:
    """Lasts from the first sign of congestion until the flows are calm."""

    def __init__(self, now: float, level: float, evidence: Evidence) -> None:
        self.began_at = now
        self.level_before, self.sent_before = level, min(level, evidence.wanted)
        self.limit = max(evidence.delivered, LEAST_CAPACITY)
        self.most_delivered = self.limit
        self.margin = MARGIN
        # It does not end before this, even if the flows are calm.
        self.lasts_until = now
        # The seconds for which the queue has not shrunk, although it should have.
        self.stubborn_for = 0.0
        self._delay = self._peak = evidence.delay
        self._heard_at = now
        # Each level that the readings may not show yet, and when it began.
        self._levels = deque([(-inf, self.sent_before)], maxlen=256)

    def level(self, now: float, evidence: Evidence) -> float:
        change, elapsed = evidence.delay - self._delay, now - self._heard_at
        seen_from = now - evidence.lag - evidence.delay
        while len(self._levels) > 1 and self._levels[1][0] <= seen_from:
            self._levels.popleft()
        sent, delivered = self._levels[0][1], max(evidence.delivered, LEAST_CAPACITY)
        if evidence.loss and not evidence.delay:
            self.margin = LOSS_MARGIN
        # Unless the queue grows or overflows, less arrives only because less is sent.
        is_growing = change > CHANGE and (evidence.delay > self._peak or delivered < SHORTFALL * sent)
        if is_growing or evidence.loss:
            self.limit = delivered
        elif delivered > self.limit:
            self.limit = (self.limit + delivered) / 2
        self.most_delivered = max(self.most_delivered, self.limit)
        if evidence.delay and seen_from > self.began_at and (sent < self.limit or not is_growing):
            is_shrinking = change < min(sent / self.limit - 1, 0.0) * elapsed / 4
            self.stubborn_for = max(self.stubborn_for + (-elapsed / 2 if is_shrinking else elapsed), 0.0)
        self._delay, self._peak, self._heard_at = evidence.delay, max(self._peak, evidence.delay), now
        depth = self._queue_now(now, seen_from) / DRAIN_TIME + DEEPENING * self.stubborn_for
        if evidence.loss and evidence.random_loss > DOUBTFUL_LOSS:
            self.lasts_until = now + LOSS_TRIAL
        if evidence.loss or now < self.lasts_until:
            depth += evidence.random_loss
        level = self.limit * max(self.margin - depth, DEEPEST_DRAIN)
        self._levels.append((now, max(level, LEAST_SHARE * min(self.sent_before, evidence.speed))))
        return self._levels[-1][1]

    def _queue_now(self, now: float, seen_from: float) -> float:
        """The queue that was seen, with what has been sent above or below the limit since."""
        if not self._delay:
            return 0.0
        queue, until = self._delay, now
        for began_at, level in reversed(self._levels):
            queue += (min(level / self.limit, 4.0) - 1) * (until - max(began_at, seen_from))
            until = began_at
        return max(queue, 0.0)
