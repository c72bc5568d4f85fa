"""The rate at which one more message a second is worth to a topic's consumers just what it costs."""

from collections.abc import Callable, Sequence
from math import exp, log

from overlayd.wire.messages.topics import Appraisal

# A nearly linear utility is taken to bend this much. That shortens steps, and does not move the answer.
LEAST_CURVATURE = 0.05
PRECISION = 1e-9
_MAX_EXPONENT = 200.0
_MAX_TRIES = 60


def worth_at(appraisals: Sequence[Appraisal], rate: float) -> float:
    """Hosts give a marginal utility and its curvature at one rate."""
    return sum(
        [
            a.worth * exp(min(max(a.curvature, LEAST_CURVATURE) * log(a.rate / rate), _MAX_EXPONENT))
            for a in appraisals
        ]
    )


def charge_at(appraisals: Sequence[Appraisal], rate: float) -> float:
    """What the hosts' CPUs would cost for one more message a second."""
    return sum([a.charge * exp(min(a.stiffness * log(rate / a.anchor), _MAX_EXPONENT)) for a in appraisals])


def best_rate(profit: Callable[[float], float], least: float, most: float) -> float:
    """Where a falling marginal `profit` is zero, or exactly the nearer bound."""
    low, high = log(least), log(most)
    root = falling_root(lambda tried: profit(exp(tried)), low, high)
    return least if root == low else most if root == high else min(max(exp(root), least), most)


def falling_root(function: Callable[[float], float], low: float, high: float) -> float:
    """Where the function is zero, or the nearer end, by false position."""
    above, below = function(low), function(high)
    if above <= 0 or below >= 0:
        return low if above <= 0 else high
    side, guess = 0, low
    for _ in range(_MAX_TRIES):
        guess = low + (high - low) * min(max(above / (above - below), 0.01), 0.99)
        found = function(guess)
        # Halving the value at an end that keeps staying brings that end in too.
        if found > 0:
            low, above, below, side = guess, found, below / 2 if side > 0 else below, 1
        else:
            high, below, above, side = guess, found, above / 2 if side < 0 else above, -1
        if not found or high - low < PRECISION:
            break
    return guess
