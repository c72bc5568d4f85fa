"""The rate that a topic needs for what its producers send, in messages per second."""

from collections import deque
from math import inf

TICK = 0.1
# Messages are counted over a second, which is also as long as unused rate may be saved up for a burst.
SPAN = 1.0
# A peak is provided for this long.
HOLD = 2.0
HEADROOM = 1.25
# While messages wait, counting them would only confirm the present rate. It is multiplied instead.
SURGE = 2.0
# Where that could shed consumers, it begins only when a burst has had this many ticks to clear.
PATIENT_TICKS = 6
# Every change has the hosts answer, so a small fall is not worth one.
LEAST_FALL = 0.85
# What a quiet topic keeps, so that its next message need not wait.
IDLE_RATE, IDLE_BYTES_PER_SECOND = 10.0, 4000.0


def idle_rate(message_size: int, least: float) -> float:
    return max(min(IDLE_RATE, IDLE_BYTES_PER_SECOND / message_size), least)


class Demand:
    def __init__(self, idle: float) -> None:
        self.idle = self.rate = idle
        self.deadline = inf
        self._pressed_ticks = 0
        self._counts: deque[int] = deque([0], round(SPAN / TICK))
        self._needs: deque[float] = deque(maxlen=round(HOLD / TICK))

    def add(self, messages: int, now: float) -> None:
        self._counts[-1] += messages
        self.deadline = min(self.deadline, now + TICK)

    def update(self, now: float, held: int, pressed_at: float, may_shed: bool) -> None:
        """`pressed_at` is the rate in force, if it has held messages back since the last update; else 0."""
        self._pressed_ticks = self._pressed_ticks + 1 if pressed_at else 0
        is_patient = may_shed and self._pressed_ticks < PATIENT_TICKS
        need = max(HEADROOM * (sum(self._counts) + held) / SPAN, 0.0 if is_patient else SURGE * pressed_at)
        self._needs.append(need)
        self._counts.append(0)
        wanted = max(self.idle, *self._needs)
        if wanted == self.idle or not LEAST_FALL * self.rate < wanted <= self.rate:
            self.rate = wanted
        self.deadline = now + TICK if any(self._needs) else inf
