"""What a link can carry for the overlay: just under what it delivered when it was last full. Mbit/s."""

from math import inf

from overlayd.measurement.backoff import LEAST_CAPACITY, MARGIN, Backoff
from overlayd.measurement.cubic import Cubic
from overlayd.measurement.evidence import Evidence

# Two measurements this close are of the same limit, and are averaged.
SAME_LIMIT = 0.08
# The wait before a full link is tried higher, which grows while its limit stays the same.
REST_RANGE = (0.3, 1.5)
# A step lasts until the readings show it, and this much longer. Each is larger than the last.
STEP_TIME = 0.05
STEP_RANGE, STEP_GROWTH = (0.008, 0.25), (1.6, 2.5)
# The first step is this part of how much the limit has lately changed.
FIRST_STEP_PART, FIRST_VOLATILITY = 0.4, 0.1
# Under this part of the raw speed, a limit that has gone is left in large steps.
FAR_BELOW, LARGE_STEP = 0.25, 1.0
# A limit that the flows keep clear of, and that has not shown for this long, eases by this much each time,
# up to this part of the raw speed.
UNTESTED, EASING, BELIEVABLE = 3.0, 0.5, 0.75
FULL, TRIED = 0.97, 0.9
MOST_UNTRIED, FAR_ABOVE = 3.0, 2.0
# Until the flows deliver what a step has allowed, the next is no larger than this.
UNTRIED_STEP = 0.04
# A link that the overlay is far from filling has to show more than a slight queue or loss.
PLAIN_QUEUE, PLAIN_LOSS = 0.025, 0.15
# Congestion that no flow has attributed to the link for this long is another link's.
CHARGE_LIFE = 0.4
# A queue that does not give way for this long is kept by others.
STUBBORN = 0.7
# The overlay stops competing once the queue has been gone for this long, and backs off now and then to see.
CALM_TIME, TEST_GAP_RANGE = 0.5, (2.0, 16.0)
# With this part of the raw speed, the overlay has the link to itself.
ALONE = 0.85


class Estimate:
    def __init__(self, patience: float) -> None:
        """`patience`, from 0 to 1, keeps links from trying higher rates all at once."""
        self.ceiling = inf
        # Infinite until a train or congestion has shown a limit.
        self.level = inf
        self.limit = 0.0
        self._patience = patience
        self._first_speed = 0.0
        self._backoff: Backoff | None = None
        self._cubic: Cubic | None = None
        self._volatility = 0.0
        self._rest, self._step = REST_RANGE[0], FIRST_VOLATILITY
        self._step_at = self._heard_at = self._charged_at = self._queued_at = self._competed_at = -inf
        self._test_gap = TEST_GAP_RANGE[0]

    @property
    def capacity(self) -> float:
        return min(max(self.level, LEAST_CAPACITY), self.ceiling)

    @property
    def is_near_limit(self) -> bool:
        return self._backoff is not None or self._cubic is not None or self.level > TRIED * self.limit > 0

    @property
    def is_past_limit(self) -> bool:
        """Whether it is being tried just above what it last delivered."""
        return self._cubic is None and self.limit < self.level < FAR_ABOVE * self.limit

    def start_from(self, speed: float, delivered: float) -> None:
        self._first_speed = speed
        if not self.limit and self._backoff is None:
            self.level = max(MARGIN * speed, delivered)

    def update(self, now: float, evidence: Evidence, is_charged: bool) -> None:
        """`is_charged` if a flow attributes its queue or loss to this link."""
        self._heard_at = now
        is_in_use = evidence.wanted >= TRIED * self.capacity or self._backoff or self._cubic
        if is_charged and (is_in_use or evidence.delay > PLAIN_QUEUE or evidence.loss > PLAIN_LOSS):
            self._charged_at = now
            if self._backoff is None and self._cubic is None and not evidence.is_calm:
                self._backoff = Backoff(now, self.capacity, evidence)
        if self._backoff is not None:
            self._back_off(now, evidence, self._backoff)
        elif self._cubic is not None:
            self._compete(now, evidence, self._cubic)
        elif evidence.is_calm:
            self._probe(now, evidence)

    def is_doubtful(self, speed: float) -> bool:
        return self.level < self._believable(speed)

    def ease(self, now: float, wanted: float, speed: float) -> None:
        """A mesh or a topic avoids a link that seems narrow, and so would never find out that it is not."""
        is_tested = wanted >= FULL * self.capacity and now < self._heard_at + UNTESTED
        if not is_tested and now > self._charged_at + UNTESTED:
            self._backoff = self._cubic = None
            self.level = max(min(self.capacity * (1 + EASING), self._believable(speed)), self.level)

    def _believable(self, speed: float) -> float:
        return min(BELIEVABLE * max(self._first_speed, speed), self.ceiling)

    def _back_off(self, now: float, evidence: Evidence, backoff: Backoff) -> None:
        if now > self._charged_at and (evidence.is_calm or now > self._charged_at + CHARGE_LIFE):
            # A queue that has gone before the cut could act was not of the overlay's making.
            was_passing = now < backoff.began_at + evidence.lag and backoff.margin == MARGIN and self.limit
            if was_passing and self._cubic is None:
                self.level = backoff.level_before
            else:
                self._settle(now, backoff.limit, backoff.margin, evidence.lag)
            self._backoff = self._cubic = None
            return
        self.level = backoff.level(now, evidence)
        if (
            backoff.stubborn_for > STUBBORN
            and evidence.delay
            and evidence.delivered < TRIED * backoff.most_delivered
        ):
            self._test_gap = min(2 * self._test_gap, TEST_GAP_RANGE[1]) if self._cubic else TEST_GAP_RANGE[0]
            if self._cubic is None:
                before = min(backoff.level_before, evidence.speed or inf, 4 * backoff.limit)
                self._cubic = Cubic(now, max(before / 2, backoff.limit), evidence)
            self._backoff, self._competed_at, self._queued_at = None, now, now

    def _settle(self, now: float, limit: float, margin: float, lag: float) -> None:
        limit = max(limit, LEAST_CAPACITY)
        known = self.limit or self._first_speed or limit
        change = abs(limit - known) / max(limit, known)
        if not self.limit:
            # A first limit well below the raw speed may be others' traffic, which comes and goes.
            change = min(change, FIRST_VOLATILITY)
        is_same = change < SAME_LIMIT
        self._volatility = (self._volatility + (0.0 if is_same else change)) / 2
        self.limit = (known + limit) / 2 if is_same and self.limit else limit
        self._rest = min(2 * self._rest, REST_RANGE[1]) if is_same else REST_RANGE[0]
        self.level = margin * self.limit
        self._step = max(FIRST_STEP_PART * self._volatility, STEP_RANGE[0])
        self._step_at = now + self._rest * (1 + self._patience / 2) * is_same

    def _compete(self, now: float, evidence: Evidence, cubic: Cubic) -> None:
        if evidence.delay:
            self._queued_at = now
        if now > self._queued_at + CALM_TIME + evidence.lag:
            self._cubic = None
            self._settle(now, self.level, 1.0, evidence.lag)
            return
        is_used = evidence.wanted >= FULL * self.capacity and self.level < self.ceiling
        self.level = cubic.level(now, evidence, is_used)
        seems_alone = evidence.delivered > ALONE * evidence.speed > 0
        if evidence.delay and now > self._competed_at + (
            TEST_GAP_RANGE[0] if seems_alone else self._test_gap
        ):
            self._backoff = Backoff(now, self.capacity, evidence)

    def _probe(self, now: float, evidence: Evidence) -> None:
        """A link that calm flows fill takes a step upward."""
        level = self.capacity
        if now < self._step_at or self.level >= self.ceiling or evidence.wanted < FULL * level:
            return
        if level > max(MOST_UNTRIED * evidence.delivered, BELIEVABLE * evidence.speed):
            return
        is_far_below = level < FAR_BELOW * max(self._first_speed, evidence.speed)
        step = min(self._step, LARGE_STEP if is_far_below else STEP_RANGE[1])
        if evidence.delivered * (1 + step / 4) >= TRIED * level:
            self._step = step * STEP_GROWTH[level > (1 + SAME_LIMIT / 2) * self.limit]
        elif level > BELIEVABLE * evidence.speed:
            step = min(step, UNTRIED_STEP)
        self.level, self._step_at = level * (1 + step), now + STEP_TIME + evidence.lag
