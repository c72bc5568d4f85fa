"""What a link can carry for the overlay: just under what it delivered when it was last full. Mbit/s.

A link is probing while its flows are calm, backing off while they are not, and competing while others keep
its queue full.
"""

from math import inf

from overlayd.measurement.backoff import LEAST_CAPACITY, MARGIN, Backoff
from overlayd.measurement.cubic import Cubic
from overlayd.measurement.evidence import Evidence
from overlayd.measurement.probing import BLIND_STEP, NEAR_SPEED, SAME_LIMIT, TRIED, Probing
from overlayd.measurement.trim import Trim

FULL = 0.97
# A limit that the flows keep clear of, and that has not shown for this long, eases by this much each time.
UNTESTED, EASING = 3.0, 0.5
# A link that the overlay is far from filling has to show more than a slight queue or loss.
PLAIN_QUEUE, PLAIN_LOSS = 0.025, 0.15
# Congestion that no flow has attributed to the link for this long is another link's.
CHARGE_LIFE = 0.4
# Beyond this multiple of its limit, a link is no likelier than any other to be the bottleneck.
FAR_ABOVE = 2.0
# A queue that does not give way for this long is kept by others.
STUBBORN = 0.7
# So is one that forms while the flows want less than they may have, and under this part of the raw speed.
MINOR = 0.4
# Competing starts from half the former level. Unless a new train shows that the link is still fast, it
# starts from no more than this multiple of what is delivered.
MOST_REGAINED = 2.0
# The overlay stops competing once the queue has been gone for this long, and backs off now and then to see.
CALM_TIME, LEAST_TEST_GAP, FIRST_TEST_GAP, TEST_GAP = 0.5, 2.0, 4.0, 16.0
# With this part of the raw speed, the overlay probably has the link to itself.
ALONE = 0.85


class Estimate:
    def __init__(self, patience: float) -> None:
        self.ceiling = inf
        # Infinite until a train or congestion has shown a limit.
        self.level = inf
        # 0 until the link has been full.
        self.limit = 0.0
        # Takes the place of probing on a link that only meshes use.
        self.trim: Trim | None = None
        self._first_speed = 0.0
        self._probing = Probing(patience)
        self._backoff: Backoff | None = None
        self._cubic: Cubic | None = None
        self._heard_at = self._charged_at = self._queued_at = self._test_at = self._alone_from = -inf

    @property
    def capacity(self) -> float:
        return min(max(self.level, LEAST_CAPACITY), self.ceiling)

    @property
    def is_competing(self) -> bool:
        return self._cubic is not None

    @property
    def is_near_limit(self) -> bool:
        return self._is_congested or self.level > TRIED * self.limit > 0

    @property
    def is_past_limit(self) -> bool:
        """Whether it is being tried just above what it last delivered."""
        return not self.is_competing and self.limit < self.level < FAR_ABOVE * self.limit

    @property
    def _is_congested(self) -> bool:
        return self._backoff is not None or self.is_competing

    def start_from(self, speed: float, delivered: float) -> None:
        self._first_speed = speed
        if not (self.limit or self._is_congested):
            self.level = max(MARGIN * speed, delivered)

    def update(self, now: float, evidence: Evidence, is_charged: bool) -> None:
        """`is_charged` if a flow attributes its queue or loss to this link."""
        self._heard_at = now
        is_in_use = evidence.wanted >= TRIED * self.capacity or self._is_congested
        if is_charged and (is_in_use or evidence.delay > PLAIN_QUEUE or evidence.loss > PLAIN_LOSS):
            self._charged_at = now
            is_trimmed = self.trim is not None and self.level < inf and self.trim.is_coping(now, self.level)
            if not (self._is_congested or evidence.is_calm or is_trimmed):
                self._backoff = Backoff(now, self.capacity, evidence)
        if self._backoff is not None:
            self._back_off(now, evidence, self._backoff)
        elif self._cubic is not None:
            self._compete(now, evidence, self._cubic)
        elif self.trim is not None:
            if self.level < inf:
                self.level = self.trim.level(now, self.capacity, evidence)
        elif evidence.is_calm and self._is_filled(evidence):
            speed = max(self._first_speed, evidence.speed)
            step = self._probing.step(now, self.capacity, self.limit, speed, evidence)
            self.level = self.capacity * (1 + step)

    def is_doubtful(self, speed: float) -> bool:
        return self.level < self._believable(speed)

    def ease(self, now: float, wanted: float, speed: float) -> None:
        """A mesh or a topic avoids a link that seems narrow, and so would never find out that it is not."""
        is_tested = wanted >= FULL * self.capacity and now < self._heard_at + UNTESTED
        if not is_tested and now > self._charged_at + UNTESTED:
            self._backoff = self._cubic = None
            self.level = max(min(self.capacity * (1 + EASING), self._believable(speed)), self.level)

    def _believable(self, speed: float) -> float:
        return min(NEAR_SPEED * max(self._first_speed, speed), self.ceiling)

    def _is_filled(self, evidence: Evidence) -> bool:
        return evidence.wanted >= FULL * self.capacity and self.level < self.ceiling

    def _back_off(self, now: float, evidence: Evidence, backoff: Backoff) -> None:
        is_over = evidence.is_calm or now > self._charged_at + CHARGE_LIFE
        if is_over and now > max(self._charged_at, backoff.lasts_until):
            # A queue that has gone before the cut could act was not of the overlay's making.
            was_passing = now < backoff.began_at + evidence.lag and backoff.margin == MARGIN
            if was_passing and self.limit and not self.is_competing:
                self.level, self._backoff = backoff.level_before, None
            else:
                self._settle(now, backoff.limit, backoff.margin, evidence.speed)
            return
        self.level = backoff.level(now, evidence)
        # If as much arrives as ever, the cut has yet to act. That takes long only at the least capacity.
        has_yielded = evidence.delivered < TRIED * backoff.most_delivered or self.level <= LEAST_CAPACITY
        is_minor = backoff.sent_before < min(TRIED * backoff.level_before, MINOR * evidence.speed)
        if evidence.delay and (is_minor or (backoff.stubborn_for > STUBBORN and has_yielded)):
            self._begin_competing(now, evidence, backoff, is_minor)

    def _settle(self, now: float, limit: float, margin: float, speed: float) -> None:
        known = self.limit or speed or limit
        change = abs(limit - known) / max(limit, known)
        # A first limit well below the raw speed may be others' traffic, which comes and goes.
        self._probing.restart(now, change if self.limit else min(change, BLIND_STEP), margin < MARGIN)
        self.limit = (known + limit) / 2 if change < SAME_LIMIT and self.limit else limit
        self.level, self._backoff, self._cubic = margin * self.limit, None, None
        if self.trim is not None:
            self.trim.resume()

    def _begin_competing(self, now: float, evidence: Evidence, backoff: Backoff, is_minor: bool) -> None:
        is_still_fast = evidence.speed and evidence.speed_age < now - backoff.began_at
        self._test_at = now + (TEST_GAP if self._cubic else FIRST_TEST_GAP)
        if self._cubic is None:
            most = evidence.speed / 2 if is_minor or is_still_fast else MOST_REGAINED * backoff.limit
            self._cubic = Cubic(now, max(min(backoff.level_before / 2, most), backoff.limit), evidence)
        self._backoff, self._queued_at, self.level = None, now, self._cubic.level(now, evidence, False)
        # If the link itself has slowed, the next train shows it.
        self._alone_from = now if is_minor else now + LEAST_TEST_GAP

    def _compete(self, now: float, evidence: Evidence, cubic: Cubic) -> None:
        if evidence.delay:
            self._queued_at = now
        if now > self._queued_at + CALM_TIME + evidence.lag:
            self._settle(now, self.capacity, 1.0, evidence.speed)
            return
        self.level = cubic.level(now, evidence, self._is_filled(evidence))
        seems_alone = evidence.delivered > ALONE * evidence.speed > 0 and now > self._alone_from
        if evidence.delay and (seems_alone or (now > self._test_at and self._is_filled(evidence))):
            self._backoff = Backoff(now, self.capacity, evidence)
