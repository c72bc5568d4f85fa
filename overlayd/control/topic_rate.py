"""The rate at which one more message a second is worth to a topic's consumers just what it costs."""

from collections.abc import Callable, Sequence
from math import exp, log

from overlayd.wire.topic_messages import Appraisal

# A nearly linear utility is taken to bend this much. That shortens steps, and does not move the answer.
LEAST_CURVATURE = 0.05
PRECISION = 1e-9
_MAX_EXPONENT = 200.0
_MAX_TRIES = 60


def worth_at(appraisals: Sequence[Appraisal], rate: float, caution: float = 1.0) -> float:
    """Hosts give a marginal utility and its curvature at one rate. `caution` overstates the curvature."""
    return sum(
        [
            a.worth
            * exp(min(caution * max(a.curvature, LEAST_CURVATURE) * log(a.rate / rate), _MAX_EXPONENT))
            for a in appraisals
        ]
    )


def best_rate(profit: Callable[[float], float], least: float, most: float) -> float:
    """Where a falling marginal `profit` is zero, or the nearer bound. False position, in logarithms."""
    above, below = profit(least), profit(most)
    if above <= 0 or below >= 0:
        return least if above <= 0 else most
    low, high, side, guess = log(least), log(most), 0, 0.0
    for _ in range(_MAX_TRIES):
        last, guess = guess, low + (high - low) * min(max(above / (above - below), 0.001), 0.999)
        found = profit(exp(guess))
        if not found or (side and abs(guess - last) < PRECISION):
            break
        # Halving the value at an end that keeps staying brings that end in too.
        if found > 0:
            low, above, below, side = guess, found, below / 2 if side > 0 else below, 1
        else:
            high, below, above, side = guess, found, above / 2 if side < 0 else above, -1
    return min(max(exp(guess), least), most)
