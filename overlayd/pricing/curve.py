"""What one more Mbit/s is worth to a flow and its subtree, at every rate.

A curve is a sum of terms. The term (end, weight, offset) is worth `weight / x - offset` at rates x up to
`end`, and nothing beyond. Terms are never negative, so curves never rise, and adding curves is
concatenation. A log utility is one exact term; other utilities are fitted around the current rate, so
they are exact wherever the rates come to rest.
"""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise
from math import inf

from overlayd.config.utility import Utility
from overlayd.wire.fields import LEAST_RATE, MAX_PRICE

Term = tuple[float, float, float]
Curve = list[Term]

# A nearly linear utility would jump between nothing and everything as prices move. Fitting it with at
# least this curvature makes it approach its optimum in steps.
LEAST_CURVATURE = 0.02
# Steeper than log, one tangent runs out too soon. These are the marginal values, relative to the current
# one, at which tangents are taken.
TANGENT_LEVELS = (1 / 32, 1 / 4, 1.0, 4.0)
# Thinning keeps the terms nearest to the current rate and merges ever larger groups further out.
GROUP_EDGES = (0, 1, 2, 3, 5, 8, 14, 28, 64)
MAX_TERMS = 2 * len(GROUP_EDGES) + 1
# Far enough inside what messages can hold to leave room for sums and products.
PRICE_RANGE = 1e150


def within_price_range(price: float) -> float:
    return min(max(price, 1 / PRICE_RANGE), PRICE_RANGE)


def fit(utility: Utility, rate: float) -> Curve:
    """The marginal utility as a curve that is exact at `rate`."""
    marginal = within_price_range(utility.marginal(rate))
    curvature = max(utility.curvature(rate), LEAST_CURVATURE)
    if curvature <= 1:
        return [(inf, curvature * marginal * rate, (curvature - 1) * marginal)]
    terms = []
    weight_so_far = offset_so_far = 0.0
    for level in TANGENT_LEVELS:
        weight = curvature * marginal * rate * level ** (1 - 1 / curvature) - weight_so_far
        offset = (curvature - 1) * marginal * level - offset_so_far
        terms.append((weight / offset, weight, offset))
        weight_so_far += weight
        offset_so_far += offset
    return terms


def net_of_price(terms: Curve, price: float, ceiling: float) -> Curve:
    """The part of `sum(terms) - price` that is positive and not above `ceiling`, by rising end.

    The last term ends at the rate that is worth buying. Sorts `terms` in place.
    """
    terms.sort()
    weight, offset = 0.0, price
    end = ceiling
    while terms:
        start, more_weight, more_offset = terms[-1]
        if start < end:
            if weight > offset * start:
                break
            end = start
        weight += more_weight
        offset += more_offset
        terms.pop()
    if weight < offset * end:
        end = max(weight / offset, LEAST_RATE)
    return [*terms, (end, weight, offset)]


def value_around(curve: Sequence[Term], rate: float) -> tuple[float, float]:
    """The curve's value just below and just above `rate`; they differ where a ceiling cuts in."""
    below = above = 0.0
    for end, weight, offset in reversed(curve):
        if end < rate:
            break
        value = max(0.0, weight / rate - offset)
        below += value
        if end > rate:
            above += value
    return below, above


def thin(curve: Curve, rate: float) -> Curve:
    """At most MAX_TERMS terms that have the same value at `rate` and the same last end."""
    if len(curve) <= MAX_TERMS:
        return curve
    last = len(curve) - 1
    centre = min(bisect_left(curve, (rate,)), last)
    edges = {0, last, *(max(centre - step, 0) for step in GROUP_EDGES)}
    edges.update(min(centre + step, last) for step in GROUP_EDGES)
    return [*(_merge(curve[start:stop]) for start, stop in pairwise(sorted(edges))), curve[last]]


def for_wire(curve: Curve) -> tuple[Term, ...]:
    """The curve within the bounds of a message, whatever extremes went into it."""
    return tuple(
        (
            max(end, LEAST_RATE),
            min(max(weight, 1 / MAX_PRICE), MAX_PRICE),
            min(max(offset, -MAX_PRICE), MAX_PRICE),
        )
        for end, weight, offset in curve
    )


def _merge(terms: Curve) -> Term:
    if len(terms) == 1:
        return terms[0]
    weight = offset = weight_over_end = 0.0
    for term_end, term_weight, term_offset in terms:
        weight += term_weight
        offset += term_offset
        weight_over_end += term_weight / term_end
    # The weighted harmonic mean of the ends keeps the merged term from going negative.
    return weight / weight_over_end, weight, offset
