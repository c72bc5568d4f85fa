"""How the adaptive controller moves one link's price: the method of multipliers, in ratios.

A flow at rate x pays `price + stiffness * (1 - anchor / x)` for one more Mbit/s, where its anchor is its
part of a load that just fills the link. The extra term holds the flows near a feasible point while the
price moves, and vanishes at the optimum. Every quantity is relative, so no constant here has a unit.
"""

from collections.abc import Mapping
from math import exp, log
from typing import NamedTuple

from overlayd.pricing.curve import PRICE_RANGE, within_price_range

# Relative errors below this are not worth another round of messages.
TOLERANCE = 1e-4
FULL = 1e-6
MAX_FIRST_STEP = 2.0
MAX_WAKING_SHARE = 0.2
MAX_FALL = 8.0
MAX_RISE = 3.0
# Firmness times the load's error. More would throw the price past a nearly linear flow and back for ever.
MAX_PULL = 1.5
# Each flow's move away from its anchor counts one and a half times (over-relaxation).
OVERSHOOT = 0.5
# Stiffness over price grows while the load is further off than the anchors move, and shrinks otherwise.
IMBALANCE = 2.0
FIRMNESS_STEP = 1.5
FIRMNESS_RANGE = (0.5, 100.0)
STRIDE_SHRINK, STRIDE_GROWTH, LEAST_STRIDE = 0.5, 1.1, 0.05
# Even an unpriced link expects its flows to answer to a price of this part of their marginal value.
SOFTNESS = 0.02


class Forecast(NamedTuple):
    """The price that the rule would name if the capacity were another."""

    load: float
    price: float
    softness: float
    firmness: float

    def price_at(self, capacity: float) -> float:
        rise = min(self.firmness * log(self.load / max(capacity, self.load * FULL)), 50.0)
        return (self.price + self.softness) * exp(rise) - self.softness

    def slope_at(self, capacity: float) -> float:
        return self.firmness * (self.price_at(capacity) + self.softness) / max(capacity, self.load * FULL)


def _cheapest_load(wanted: Mapping[str, float], marginals: Mapping[str, float]) -> float:
    """The least that any real part of the load is worth. An idle user may bid a trace, and value it at 0."""
    trace = FULL * max(wanted.values())
    return min(marginals[flow] for flow, rate in wanted.items() if rate >= trace)


class PriceRule:
    def __init__(self) -> None:
        self.price = 0.0
        self.stiffness = 0.0
        self.anchors: dict[str, float] = {}
        self._firmness = self._stride = 1.0
        self._direction = 0

    def reset(self, price: float) -> None:
        self.price, self.stiffness, self.anchors = price, 0.0, {}

    def step(self, capacity: float, wanted: Mapping[str, float], marginals: Mapping[str, float]) -> bool:
        """Answers what the flows want at the current terms. False if the terms can stay."""
        load = sum(wanted.values())
        excess = log(load / capacity)
        cheapest = _cheapest_load(wanted, marginals)
        if excess > TOLERANCE and self.price < FULL * cheapest:
            # It was set when the flows were worth far less, and would take long to climb.
            self.reset(0.0)
        if self.stiffness:
            if not self._adjust(capacity, excess, wanted, marginals):
                return False
        elif self.price or excess > FULL:
            scaled = self.price * exp(min(max(excess, -MAX_FIRST_STEP), MAX_FIRST_STEP))
            self.price = within_price_range(max(scaled, min(excess, MAX_WAKING_SHARE) * cheapest))
            self.anchors = {flow: rate * capacity / load for flow, rate in wanted.items()}
            self._firmness = self._stride = 1.0
        else:
            return False
        if excess < 0 and self.price < TOLERANCE * min(marginals.values()):
            self.reset(0.0)
        self.stiffness = self._firmness * self.price
        return True

    def forecast(self, wanted: Mapping[str, float], marginals: Mapping[str, float]) -> Forecast:
        load = sum(self._relaxed(wanted).values())
        firmness = self._firmness if self.stiffness else 1.0
        return Forecast(load, self.price, SOFTNESS * _cheapest_load(wanted, marginals), firmness)

    def step_to(
        self, price: float, capacity: float, wanted: Mapping[str, float], marginals: Mapping[str, float]
    ) -> bool:
        """Like `step`, on a link whose capacity and price have been chosen from the `forecast`."""
        before, load, negligible = self.price, sum(wanted.values()), TOLERANCE * min(marginals.values())
        if price < negligible / 10:
            self.reset(0.0)
            return before > 0
        if not self.stiffness:
            self.anchors = {flow: rate * capacity / load for flow, rate in wanted.items()}
            self._firmness = self._stride = 1.0
        elif (
            not self._adjust(capacity, log(load / capacity), wanted, marginals)
            and abs(price - before) < negligible
        ):
            return False
        most = max(before, _cheapest_load(wanted, marginals)) * MAX_RISE
        self.price = within_price_range(min(max(price, before / MAX_FALL), most))
        self.stiffness = self._firmness * self.price
        return True

    def _relaxed(self, wanted: Mapping[str, float]) -> dict[str, float]:
        return {
            flow: rate * min(max(rate / self.anchors.get(flow, rate), 0.5), 2.0) ** OVERSHOOT
            for flow, rate in wanted.items()
        }

    def _adjust(
        self, capacity: float, excess: float, wanted: Mapping[str, float], marginals: Mapping[str, float]
    ) -> bool:
        known, relaxed = self.anchors, self._relaxed(wanted)
        scale = capacity / sum(relaxed.values())
        anchors = {flow: rate * scale for flow, rate in relaxed.items()}
        # How far the anchors' move shifts what the flows pay, relative to what they pay in all.
        moves = (z * abs(log(z / known.get(flow, z))) / marginals[flow] for flow, z in anchors.items())
        drift = self.stiffness * sum(moves) / capacity
        if abs(excess) < TOLERANCE and drift < TOLERANCE and anchors.keys() == known.keys():
            return False
        self.anchors = anchors
        moved = self.price + self.stiffness * (1 - scale)
        self.price = min(max(moved, self.price / MAX_FALL), self.price * MAX_RISE, PRICE_RANGE)
        self._balance(1 if abs(excess) > IMBALANCE * drift else -1 if drift > IMBALANCE * abs(excess) else 0)
        if self._firmness * abs(excess) > MAX_PULL:
            self._firmness = max(MAX_PULL / abs(excess), min(self._firmness, 1.0))
        return True

    def _balance(self, direction: int) -> None:
        if not direction:
            return
        # Following every swing would feed it, so each change of direction shortens the stride.
        growth = STRIDE_SHRINK if direction == -self._direction else STRIDE_GROWTH
        self._stride = min(max(self._stride * growth, LEAST_STRIDE), 1.0)
        self._direction = direction
        least, most = FIRMNESS_RANGE
        self._firmness = min(max(self._firmness * FIRMNESS_STEP ** (direction * self._stride), least), most)
