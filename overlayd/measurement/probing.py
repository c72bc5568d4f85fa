"""When and by how much a link that is full, and calm, is tried higher. Mbit/s."""

from math import inf

from overlayd.measurement.evidence import Evidence

# Two measurements this close are of the same limit.
SAME_LIMIT = 0.08
# The wait before the first step, which grows while the limit stays the same.
REST_RANGE = (0.5, 2.4)
# A step lasts until the readings show it, and this much longer.
STEP_TIME = 0.1
# Loss takes longer to show than a queue does. Near a limit that loss has shown, steps last so much longer.
LOSS_TIME = 0.3
# Small steps across the known limit keep the queue short. Once well past it, the limit has moved.
LEAST_STEP, MOST_STEP, NEAR_GROWTH, FAR_GROWTH = 0.008, 0.25, 1.6, 2.5
FAR_PAST = 0.06
# Near a steady limit, a step adds no more than this many seconds of queue before it shows.
STEP_QUEUE = 0.005
# The first step is this part of how much the limit has lately changed. With no limit known, it is larger.
FIRST_STEP_PART, BLIND_STEP = 0.4, 0.1
# Under this part of the raw speed, the rate may double.
FAR_BELOW, LARGE_STEP = 0.25, 1.0
# Flows have tried a level if they deliver this part of it. Until then, steps stay small near the raw speed,
# and end at a multiple of what is delivered.
TRIED, UNTRIED_STEP, NEAR_SPEED, MOST_UNTRIED = 0.9, 0.04, 0.75, 3.0


class Probing:
    def __init__(self, patience: float) -> None:
        """`patience`, from 0 to 1, keeps links from trying higher rates all at once."""
        self._patience = patience
        self._volatility, self._was_lossy = 0.0, False
        self._rest, self._step, self._step_at = REST_RANGE[0], BLIND_STEP, -inf

    def restart(self, now: float, change: float, was_lossy: bool) -> None:
        """The link has been full. `change` is the part by which its limit differs from the one before."""
        is_same, self._was_lossy = change < SAME_LIMIT, was_lossy
        self._volatility = (self._volatility + (0.0 if is_same else change)) / 2
        self._rest = min(2 * self._rest, REST_RANGE[1]) if is_same else REST_RANGE[0]
        self._step = max(FIRST_STEP_PART * self._volatility, LEAST_STEP)
        self._step_at = now + self._rest * (1 + self._patience / 2) if is_same else now

    def step(self, now: float, level: float, limit: float, speed: float, evidence: Evidence) -> float:
        """The part by which the level is to rise now. `speed` is the highest that the link may have."""
        is_near_speed = level > NEAR_SPEED * evidence.speed
        if now < self._step_at or (is_near_speed and level > MOST_UNTRIED * evidence.delivered):
            return 0.0
        is_far = level > (1 + FAR_PAST) * limit
        self._step_at = now + STEP_TIME + evidence.lag + LOSS_TIME * (self._was_lossy and not is_far)
        step = min(self._step, LARGE_STEP if level < FAR_BELOW * speed else MOST_STEP)
        if not is_far:
            step = min(step, max(STEP_QUEUE / (STEP_TIME + evidence.lag), FIRST_STEP_PART * self._volatility))
        if evidence.delivered * (1 + step / 4) < TRIED * level:
            return min(step, UNTRIED_STEP) if is_near_speed else step
        self._step = step * (FAR_GROWTH if is_far else NEAR_GROWTH)
        return step
