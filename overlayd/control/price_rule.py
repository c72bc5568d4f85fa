"""How the adaptive controller moves one link's price: the method of multipliers, in ratios.

A flow at rate x pays `price + stiffness * (1 - anchor / x)` for one more Mbit/s, where its anchor is its
part of a load that just fills the link. The extra term holds the flows near a feasible point while the
price moves, and vanishes at the optimum. Every quantity is relative, so no constant here has a unit.
"""

from collections.abc import Mapping
from math import exp, log, sqrt

from overlayd.control.curve import PRICE_RANGE, within_price_range

# Relative errors below this are not worth another round of messages.
TOLERANCE = 1e-4
FULL = 1e-6
MAX_FIRST_STEP = 2.0
MAX_WAKING_SHARE = 0.2
MAX_FALL = 8.0
# Each flow's move away from its anchor counts one and a half times (over-relaxation).
OVERSHOOT = 0.5
# Stiffness over price grows while the load is further off than the anchors move, and shrinks otherwise.
IMBALANCE = 3.0
FIRMNESS_STEP = 1.5
FIRMNESS_RANGE = (0.3, 100.0)


class PriceRule:
    def __init__(self) -> None:
        self.price = 0.0
        self.stiffness = 0.0
        self.anchors: dict[str, float] = {}
        self._firmness = 1.0

    def reset(self, price: float) -> None:
        self.price, self.stiffness, self.anchors = price, 0.0, {}

    def step(self, capacity: float, wanted: Mapping[str, float], marginals: Mapping[str, float]) -> bool:
        """Answers what the flows want at the current terms. False if the terms can stay."""
        load = sum(wanted.values())
        excess = log(load / capacity)
        cheapest = min(marginals.values())
        if self.stiffness:
            if not self._adjust(capacity, excess, wanted, marginals):
                return False
        elif self.price or excess > FULL:
            scaled = self.price * exp(min(max(excess, -MAX_FIRST_STEP), MAX_FIRST_STEP))
            self.price = within_price_range(max(scaled, min(excess, MAX_WAKING_SHARE) * cheapest))
            self.anchors = {flow: rate * capacity / load for flow, rate in wanted.items()}
            self._firmness = 1.0
        else:
            return False
        if excess < 0 and self.price < TOLERANCE * cheapest:
            self.reset(0.0)
        self.stiffness = self._firmness * self.price
        return True

    def _adjust(
        self, capacity: float, excess: float, wanted: Mapping[str, float], marginals: Mapping[str, float]
    ) -> bool:
        known = self.anchors
        relaxed = {
            flow: rate * min(max(rate / known.get(flow, rate), 0.5), 2.0) ** OVERSHOOT
            for flow, rate in wanted.items()
        }
        scale = capacity / sum(relaxed.values())
        anchors = {flow: rate * scale for flow, rate in relaxed.items()}
        # How far the anchors' move shifts what the flows pay, relative to what they pay in all.
        shifts = (
            (anchor, min(self.stiffness / marginals[flow], 1e9) * log(anchor / known.get(flow, anchor)))
            for flow, anchor in anchors.items()
        )
        drift = sqrt(sum(anchor * shift * shift for anchor, shift in shifts) / capacity)
        if abs(excess) < TOLERANCE and drift < TOLERANCE and anchors.keys() == known.keys():
            return False
        self.anchors = anchors
        self.price = min(max(self.price + self.stiffness * (1 - scale), self.price / MAX_FALL), PRICE_RANGE)
        least, most = FIRMNESS_RANGE
        if abs(excess) > IMBALANCE * drift:
            self._firmness = min(self._firmness * FIRMNESS_STEP, most)
        elif drift > IMBALANCE * abs(excess):
            self._firmness = max(self._firmness / FIRMNESS_STEP, least)
        return True
