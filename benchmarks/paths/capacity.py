"""A capacity that changes over time. Times are seconds, and rates bit/s of whole IP packets."""

import math
import random
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise

DELIVERY_BITS = 8 * 1500


class Capacity:
    """Each step holds from its time to the next. The first also holds before time 0, and the last for good.

    A trace swings too fast for anything to be sized by its steps, so its `mean` sizes queues and offers.
    """

    def __init__(self, steps: Sequence[tuple[float, float]], mean: float | None = None) -> None:
        self.steps = tuple(steps)
        self._mean = mean
        self._times = [time for time, _ in steps]
        self._rates = [rate for _, rate in steps]
        carried = ((end - start) * rate for (start, rate), (end, _) in pairwise(steps))
        self._totals = list(accumulate(carried, initial=0.0))
        self.nominal = mean or max(self._rates)

    def nominal_at(self, time: float) -> float:
        return self._mean or self._rates[bisect_right(self._times, time, 1) - 1]

    def bits_until(self, time: float) -> float:
        step = bisect_right(self._times, time, 1) - 1
        return self._totals[step] + (time - self._times[step]) * self._rates[step]

    def bits_between(self, start: float, end: float) -> float:
        return self.bits_until(end) - self.bits_until(start)

    def time_of(self, bits: float) -> float:
        """When the bit that follows so many begins to leave."""
        step = bisect_right(self._totals, bits, 1) - 1
        return self._times[step] + (bits - self._totals[step]) / self._rates[step]


def traced(deliveries: Sequence[int], duration: float) -> Capacity:
    """From the millisecond of each 1,500-byte delivery. A trace that is too short repeats."""
    period, end = max(deliveries) + 1, math.ceil(1000 * duration)
    counts = Counter(deliveries)
    rates = [1000.0 * DELIVERY_BITS * counts[moment % period] for moment in range(end)]
    mean = sum(rates) / end
    if not mean:
        raise ValueError("the trace delivers nothing within the duration")
    changes = [(at / 1000, rate) for at, rate in enumerate(rates) if not at or rate != rates[at - 1]]
    return Capacity([(-1.0, mean), *changes, (end / 1000, mean)], mean)


def cellular(mean: float, duration: float, seed: int) -> Iterable[int]:
    """Deliveries of a made-up radio link: they come in bunches, at a rate that wanders and at times fades."""
    draw = random.Random(seed)
    level, owed, fade_ends = 0.0, 0.0, 0
    for moment in range(math.ceil(1000 * duration)):
        # The logarithm of the rate has a deviation of 0.5, and forgets in about 3 s.
        level += -level / 3000 + draw.gauss(0, 0.5 * math.sqrt(2 / 3000))
        if draw.random() < 1 / 15000:
            fade_ends = moment + draw.randrange(100, 600)
        if moment >= fade_ends:
            owed += mean * math.exp(level - 0.125) / DELIVERY_BITS / 1000
            if draw.random() < 0.25:
                count, owed = divmod(owed, 1)
                yield from [moment] * int(count)
