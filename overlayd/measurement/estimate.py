"""What a link can carry for the overlay: just under what it delivered when it was last full. Mbit/s."""

from math import inf
from typing import NamedTuple

MARGIN = 0.96
LEAST_CAPACITY = 0.03
# After a cut the link runs slower still for this long, by as much as empties its queue.
DRAIN_TIME, DEEPEST_DRAIN = 0.4, 0.5
# After a cut for loss alone, receivers need this long to find out whether the loss is random.
LOSS_TRIAL = 1.5
# Two measurements this close are of the same limit, and are averaged.
SAME_LIMIT = 0.1
# The wait before a full link is tried higher, which grows while its limit stays the same.
REST_RANGE = (0.65, 2.6)
STEP_TIME = 0.35
# Small steps across the known limit keep the queue short. Once well past it, the limit has moved.
STEPS = (0.04, 0.015, 0.015, 0.02, 0.05, 0.12, 0.25)
FIRST_STEPS = (0.1, 0.25, 0.5)
# A limit that has shown only once, this far below the raw speed, was probably a passing burst of others'.
PASSING_LIMIT, RECOVERY_STEPS = 0.75, (0.1, 0.15, 0.25)
# Under this part of the raw speed, a short queue is not the overlay's, and a limit that has gone is left in
# large steps.
FAR_BELOW, LARGE_STEP = 0.25, 1.0
# A limit that the flows keep clear of, and that has not shown for this long, eases by this much each time.
UNTESTED, EASING = 3.0, 0.5
FULL, TRIED = 0.97, 0.9
MOST_UNTRIED = 3.0
# TCP fills a queue whatever others do. Delay alone leaves the overlay this share of the raw speed.
FAIR_SHARE = 0.4
# A queue is another's if it has stood this long, and the overlay is down to this part of its rate.
STUBBORN_QUEUE, YIELDED = 1.0, 0.65
HEAVY_LOSS, HEAVY_LOSS_MEMORY = 0.03, 2.0
# A link that the overlay is far from filling has to show more than a slight queue or loss.
PLAIN_QUEUE, PLAIN_LOSS = 0.025, 0.15


class Evidence(NamedTuple):
    """The link's flows, taken together."""

    delivered: float
    wanted: float
    delay: float
    loss: float
    random_loss: float
    # The raw speed, or 0. The first is from a recent train only.
    speed: float
    last_speed: float
    round_trip: float


class Trial(NamedTuple):
    """A cut for loss alone, to be undone if the loss turns out to be random."""

    level: float
    limit: float
    random_loss: float
    until: float


class Estimate:
    def __init__(self, patience: float) -> None:
        """`patience`, from 0 to 1, keeps links from trying higher rates all at once."""
        self.ceiling = inf
        # Infinite until a train or congestion has shown a limit.
        self.level = inf
        self._patience = patience
        self._limit = self._first_speed = 0.0
        # The level before the latest step, which was calm.
        self._proven = inf
        self._drained_to, self._drain_until = inf, -inf
        self._hold_until = self._step_at = self._charged_at = self._heavy_loss_at = -inf
        self._queued_since, self._delivered_then = inf, 0.0
        self._rest = REST_RANGE[0]
        self._step = 0
        self._trial: Trial | None = None

    @property
    def has_been_full(self) -> bool:
        return self._limit > 0

    def capacity(self, now: float) -> float:
        level = min(self.level, self._drained_to) if now < self._drain_until else self.level
        return min(max(level, LEAST_CAPACITY), self.ceiling)

    def changes_at(self, now: float) -> float:
        return self._drain_until if now < self._drain_until else inf

    def start_from(self, speed: float, delivered: float) -> None:
        self._first_speed = speed
        if not self.has_been_full:
            self.level = max(MARGIN * speed, delivered)

    def charge(self, now: float, evidence: Evidence) -> None:
        """A flow attributes its queue or loss to this link."""
        is_in_use = evidence.wanted >= TRIED * self.capacity(now) or now < self._charged_at + STUBBORN_QUEUE
        if not (is_in_use or evidence.delay > PLAIN_QUEUE or evidence.loss > PLAIN_LOSS):
            return
        if now > self._charged_at + STUBBORN_QUEUE:
            self._queued_since, self._delivered_then = now, evidence.delivered
        self._charged_at = now
        if evidence.loss > HEAVY_LOSS or (evidence.loss and not evidence.delay):
            self._heavy_loss_at, self._delivered_then = now, evidence.delivered
        if now >= self._hold_until:
            self._cut(now, evidence, self._floor(now, evidence))
        self._step, self._step_at = 0, now + self._rest * (1 + self._patience / 2)

    def consider_more(self, now: float, evidence: Evidence) -> None:
        """The flows are calm: a link that they fill may take a step upward."""
        trial = self._trial
        if trial is not None and now < trial.until and evidence.random_loss > trial.random_loss:
            self.level, self._limit, self._trial = trial.level, trial.limit, None
        level = min(self.level, self.ceiling)
        if now < self._step_at or self.level >= self.ceiling:
            return
        if evidence.wanted < FULL * level:
            return
        if level > max(MOST_UNTRIED * evidence.delivered, PASSING_LIMIT * evidence.last_speed):
            return
        is_passing = self._rest == REST_RANGE[0] and level < PASSING_LIMIT * evidence.last_speed
        steps = FIRST_STEPS if not self.has_been_full else RECOVERY_STEPS if is_passing else STEPS
        step = steps[min(self._step, len(steps) - 1)]
        if self._step >= len(steps) and level < FAR_BELOW * max(self._first_speed, evidence.last_speed):
            step = LARGE_STEP
        self._proven, self.level = level, max(level, LEAST_CAPACITY) * (1 + step)
        self._step += evidence.delivered * (1 + step / 2) >= TRIED * level
        self._step_at = now + STEP_TIME + 2 * evidence.round_trip

    def is_doubtful(self, last_speed: float) -> bool:
        return self.level < self._believable(last_speed)

    def ease(self, now: float, wanted: float, last_speed: float) -> None:
        """A mesh or a topic avoids a link that seems narrow, and so would never find out that it is not."""
        if wanted < FULL * self.capacity(now) and now > self._charged_at + UNTESTED:
            self.level = max(min(self.capacity(now) * (1 + EASING), self._believable(last_speed)), self.level)

    def _believable(self, last_speed: float) -> float:
        return min(PASSING_LIMIT * max(self._first_speed, last_speed), self.ceiling)

    def _floor(self, now: float, evidence: Evidence) -> float:
        """A queue that a step upward may have caused first gets the chance to go away."""
        if now < self._heavy_loss_at + HEAVY_LOSS_MEMORY:
            return 0.0
        fair = FAIR_SHARE * evidence.speed
        if now > self._queued_since + STUBBORN_QUEUE and evidence.delivered < YIELDED * self._delivered_then:
            return fair
        return min(fair, self.level) if self._proven > TRIED * fair else 0.0

    def _cut(self, now: float, evidence: Evidence, floor: float) -> None:
        if evidence.delay > PLAIN_QUEUE / 2 or not evidence.loss:
            self._trial = None
        elif self._trial is None or now > self._trial.until:
            telling = evidence.random_loss + evidence.loss / 2
            self._trial = Trial(self.level, self._limit, telling, now + 3 * LOSS_TRIAL)
        if abs(evidence.delivered - self._limit) < SAME_LIMIT * self._limit and not evidence.loss:
            self._rest = min(2 * self._rest, REST_RANGE[1])
            # A queue that outlasts a cut shows that the earlier figure was too high.
            is_new_queue = now < self._queued_since + DRAIN_TIME
            self._limit = (self._limit + evidence.delivered) / 2 if is_new_queue else evidence.delivered
        else:
            self._limit, self._rest = max(evidence.delivered, LEAST_CAPACITY), REST_RANGE[0]
        self.level = max(min(MARGIN * self._limit, self.level), floor)
        self._proven = self.level
        self._drained_to = max(self.level * max(1 - evidence.delay / DRAIN_TIME, DEEPEST_DRAIN), floor)
        self._drain_until = now + DRAIN_TIME
        self._hold_until = now + (DRAIN_TIME if self._trial is None else LOSS_TRIAL) + evidence.round_trip
