"""Keeps a link that only meshes use just full, by small corrections. Mbit/s.

A mesh splits a link among many slow edges, whose readings are too coarse to measure its limit from one
overload. It also needs all its links full at once, and has to plan again after every large step.
"""

from collections import deque
from math import sqrt

from overlayd.measurement.evidence import PACKET_MEGABITS, Evidence

# The queue that is aimed at is this many seconds and half a packet. Less would be lost in jitter.
AIM = 0.025
# A queue up to this many seconds and two packets is left to trimming.
SLIGHT, MOST_SLIGHT = 0.055, 0.085
# A longer one is drained in about this time. Meanwhile the level falls by this many times it in a second.
DRAIN_TIME, SINKING = 1.0, 0.8
# A delay that has outlasted a cut by this factor is jitter or a longer route, up to these seconds.
FRUITLESS_CUT, MOST_FLOOR = 0.85, 0.035
# An uplink whose queue has stood for this long is full of others' traffic.
PATIENCE = 1.5
# A calm link rises by a part in each second, which doubles in this time. Before the link has been full,
# its level is only a survey's word, and it starts faster.
RISE_RANGE, FIRST_RISE, DOUBLING_TIME = (0.003, 0.15), 0.012, 0.5
# Within this part of where the link was last full, or of its raw speed, the rise doubles in this time, up
# to this.
NEAR_LIMIT, SLOW_DOUBLING_TIME, SLOW_RISE = 0.04, 2.0, 0.025
# A delay this far above its recent low is a queue that grows. The low follows it in about this time.
GROWTH, LOW_TIME = 0.008, 1.5
# Far under the raw speed, it rises by at least this part of what is lacking.
HASTE, NEAR_SPEED = 0.5, 0.96
# The level leads the plan by no more than this part, and this many seconds of its rise.
LEAD, LEAD_TIME = 0.025, 0.6
# The parts of the level that a full link's flows want, and deliver.
FULL, TRIED = 0.9, 0.75
LONGEST_STEP = 0.3
# Loss is counted over this many packets and seconds. Up to twice the least of so many counts, and this share
# more, may be random.
LOSS_PACKETS, LOSS_TIME, LOSS_COUNTS, LEAST_LOSS = 150, 0.4, 40, 0.007
# The sum of many edges' readings is noisy, and is smoothed over this time.
SMOOTHING = 0.5


def slight_queue(speed: float) -> float:
    return min(SLIGHT + (2 * PACKET_MEGABITS / speed if speed else 0.0), MOST_SLIGHT)


class Trim:
    def __init__(self, is_uplink: bool) -> None:
        self.is_uplink = is_uplink
        self._rise = FIRST_RISE
        self._queue = self._heard_at = self._calm_at = self._calm_level = 0.0
        self._floor = self._low = self._limit = 0.0
        self._delivered = self._arrived = self._missed = self._counted_for = 0.0
        self._losses: deque[float] = deque(maxlen=LOSS_COUNTS)

    def level(self, now: float, level: float, evidence: Evidence) -> float:
        elapsed, self._heard_at = min(now - self._heard_at, LONGEST_STEP), now
        self._delivered += (evidence.delivered - self._delivered) * elapsed / SMOOTHING
        delay, delivered = evidence.usual_delay, max(self._delivered, evidence.delivered)
        queue, loss = self._excess_queue(level, delay), self._excess_loss(elapsed, evidence)
        if self.is_uplink and evidence.flows > 1 and (loss or (queue and delay > slight_queue(level))):
            # Edges that are too slow to agree on it would each put it down to their paths.
            level = min(level, delivered / FULL)
        is_tried = delivered >= TRIED * level
        if not (is_tried and evidence.wanted >= FULL * level):
            queue = loss = 0.0
        self._low = min(delay, self._low + (delay - self._low) * elapsed / LOW_TIME)
        is_growing = delay > self._low + GROWTH + PACKET_MEGABITS / 2 / level
        if queue or loss:
            self._rise, self._limit = RISE_RANGE[0], level
        elif is_growing and is_tried:
            self._rise *= 0.5 ** (elapsed / LONGEST_STEP)
            self._rise = max(self._rise, RISE_RANGE[0])
        elif is_tried and not evidence.loss:
            level *= 1 + self._next_rise(elapsed, level, evidence) * elapsed
        change, self._queue = queue - self._queue, queue
        if not queue:
            self._calm_level, self._calm_at = level, now
        return level * (1 - loss) * (1 - change / DRAIN_TIME - SINKING * queue * elapsed)

    def is_coping(self, now: float, level: float) -> bool:
        """Whether backing off would only add its errors."""
        is_early = now < self._calm_at + PATIENCE or level > FRUITLESS_CUT * self._calm_level
        return is_early and (self.is_uplink or self._queue > 0)

    def resume(self) -> None:
        """Something else has found the link's limit."""
        self._queue, self._rise = 0.0, RISE_RANGE[0]

    def _next_rise(self, elapsed: float, level: float, evidence: Evidence) -> float:
        lacking = NEAR_SPEED - level / evidence.speed if evidence.speed else 0.0
        # The raw speed may be from before the link slowed.
        is_at_limit = abs(level - self._limit) < (1 - FULL) * level
        rise = self._rise if is_at_limit else max(self._rise, HASTE * lacking)
        if level > evidence.wanted * (1 + LEAD + LEAD_TIME * rise):
            return 0.0
        if min(abs(level - self._limit), abs(level - evidence.speed)) < NEAR_LIMIT * level:
            self._rise = min(self._rise * 2 ** (elapsed / SLOW_DOUBLING_TIME), SLOW_RISE)
        else:
            self._rise = min(self._rise * 2 ** (elapsed / DOUBLING_TIME), RISE_RANGE[1])
        return rise

    def _excess_queue(self, level: float, delay: float) -> float:
        self._floor = min(delay, MOST_FLOOR if level < FRUITLESS_CUT * self._calm_level else self._floor)
        aim = min(AIM + PACKET_MEGABITS / 2 / level, SLIGHT)
        return min(max(delay - self._floor - aim, 0.0), MOST_SLIGHT)

    def _excess_loss(self, elapsed: float, evidence: Evidence) -> float:
        """A small buffer spreads its drops over all edges, and each takes its few for chance."""
        self._arrived += evidence.delivered * elapsed / PACKET_MEGABITS
        self._missed += evidence.missed
        self._counted_for += elapsed
        if self._arrived < LOSS_PACKETS or self._counted_for < LOSS_TIME:
            return 0.0
        missed, sent = self._missed, self._missed + self._arrived
        self._arrived = self._missed = self._counted_for = 0.0
        self._losses.append(missed / sent)
        random = min(self._losses)
        by_chance = (2 * random + LEAST_LOSS) * sent
        return min(missed / sent - random, 1 - TRIED) if missed > by_chance + 3 * sqrt(by_chance) else 0.0
