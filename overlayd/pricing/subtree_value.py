"""What a flow and its subtree would pay for each rate, given one set of quotes and demands."""

from collections.abc import Mapping
from math import inf
from typing import NamedTuple

from overlayd.pricing.curve import PRICE_RANGE, fit, net_of_price, value_around
from overlayd.wire.fields import LEAST_RATE, MAX_PRICE, MAX_RATE
from overlayd.wire.messages import Demand, Quote
from overlayd.wire.share import FlowRole

# A flow that is priced out keeps this part of its ceiling, since ratios need a rate above zero.
LEAST_SHARE = 1e-9


class Decision(NamedTuple):
    wanted: float
    # What the last Mbit/s is worth to the flow and its subtree, before paying for it.
    marginal: float
    network_price: float
    relay_price: float
    # The value that is left over at a ceiling goes to the link that sets it, or else to the children's
    # ceilings, each giving up the same part, `pressure`, of its step in value.
    surplus: float
    pressure: float


class SubtreeValue:
    __slots__ = ("_ceiling", "_floor", "_role", "curve", "demands", "narrowest", "quotes")

    def __init__(
        self, role: FlowRole, rate: float, quotes: Mapping[str, Quote], demands: Mapping[str, Demand]
    ) -> None:
        """Utilities other than log are taken to be exact at `rate`."""
        self._role = role
        self.quotes, self.demands = dict(quotes), dict(demands)
        self._ceiling = role.ceiling or MAX_RATE
        self.narrowest: str | None = None
        price = pull = stiffness = 0.0
        for quote in quotes.values():
            price += quote.price
            stiffness += quote.stiffness
            pull += quote.stiffness * quote.anchor
            if quote.capacity < self._ceiling:
                self._ceiling, self.narrowest = quote.capacity, quote.link
        least = LEAST_SHARE * (self._ceiling if self._ceiling < MAX_RATE else 1.0)
        self._floor = max(min(role.floor, self._ceiling), least, LEAST_RATE)
        terms = fit(role.utility, max(rate, least, LEAST_RATE))
        if stiffness:
            terms.append((inf, pull, stiffness))
        for demand in demands.values():
            terms += demand.curve
        self.curve = net_of_price(terms, price, self._ceiling)
        if self.curve[-1][0] < self._floor:
            # A parent offers no more than the curve's end, so a worthless term extends it to the floor.
            self.curve.append((self._floor, 1 / MAX_PRICE, 0.0))

    def decide(self, offered: float, pressure: float) -> Decision:
        """The best rate when the parent wants `offered`, and the prices that go with it."""
        # Less than the floor is offered only when a stream has no more to send.
        wanted = max(min(self.curve[-1][0], offered), LEAST_RATE)
        below, above = value_around(self.curve, wanted)
        relay_price = below + pressure * (above - below) if wanted >= offered else 0.0
        left_over = max(0.0, below - relay_price)
        price = paid = 0.0
        for quote in self.quotes.values():
            price += quote.price
            paid += quote.price + quote.stiffness * (1 - quote.anchor / wanted)
        marginal = min(max(below + paid, self._role.utility.marginal(wanted), price), PRICE_RANGE)
        if wanted >= self._ceiling:
            surplus = min(left_over, PRICE_RANGE) if self.narrowest else 0.0
            return Decision(wanted, marginal, price + surplus, relay_price, surplus, 0.0)
        step = 0.0
        for demand in self.demands.values():
            before, after = value_around(demand.curve, wanted)
            step += before - after
        return Decision(
            wanted, marginal, price, relay_price, 0.0, min(1.0, left_over / step) if step else 0.0
        )
