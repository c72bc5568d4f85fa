"""How a host prices its CPU, and plans how many of each class it would admit at that price."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from math import exp, inf, log
from typing import NamedTuple

from overlayd.control.curve import PRICE_RANGE, within_price_range
from overlayd.control.ladder import Rung, Seats, fill

# Relative errors below this are not worth another round of messages.
TOLERANCE = 1e-5
# The plan leaves this part of the CPU free, so that what is left of the error costs nobody a seat.
HEADROOM = 2 * TOLERANCE
MAX_STEP = 1.5
WAKING_SHARE = 0.2
NEGLIGIBLE_SHARE = 1e-4
GAIN_RANGE = (0.1, 1e4)
GAIN_GROWTH, GAIN_SHRINK = 1.3, 0.5
# The gain grows while a step leaves more than this part of the error.
SLOW = 0.7

CLASSIC_STEP_RANGE = (0.001, 0.1)
CLASSIC_STEP_GROWTH = 0.001


class Market(NamedTuple):
    """What a host is asked for at the proposed rates."""

    capacity: float
    ladder: Sequence[Rung]
    # The load of topics that only pass through, which no admission can shed.
    transit: float
    # The least that any topic would pay for a unit.
    cheapest: float


class CpuPrice(ABC):
    def __init__(self) -> None:
        # Utility for each unit per second.
        self.price = 0.0
        self.plan: Seats = {}

    def step(self, market: Market) -> bool:
        """Answers the proposed rates. False if the price and the plan can stay."""
        if market.capacity == inf:
            price, plan = 0.0, fill(market.ladder, inf)[0]
        else:
            price, plan = self._next(market)
        is_same = plan.keys() == self.plan.keys() and all(
            abs(count - self.plan[key]) <= TOLERANCE * max(count, 1.0) for key, count in plan.items()
        )
        if is_same and abs(price - self.price) <= TOLERANCE / 10 * price:
            return False
        self.price, self.plan = price, plan
        return True

    @abstractmethod
    def _next(self, market: Market) -> tuple[float, Seats]: ...


class AdaptiveCpuPrice(CpuPrice):
    """Finds the price at which the CPU would be full, counting on rates to fall as the price rises.

    Either a class is partly admitted and the price is its ratio, or the price lies between two classes
    and moves by the ratio of load to capacity. The optimum is often of the second kind, where a price
    that follows the best class left out would swing for ever.
    """

    def __init__(self) -> None:
        super().__init__()
        self._gain = 1.0
        self._excess = 0.0

    def _next(self, market: Market) -> tuple[float, Seats]:
        capacity, before = market.capacity * (1 - HEADROOM), self.price
        if not before:
            everyone, load, _ = self._walk(market, inf, 1.0)
            if load <= capacity * (1 + TOLERANCE):
                return 0.0, everyone
            before = within_price_range(min(log(load / capacity), WAKING_SHARE) * market.cheapest)
            self._gain, self._excess = 1.0, 0.0
        plan, load, marginal = self._walk(market, capacity, before)
        if marginal is not None:
            self._excess, self._gain = 0.0, min(self._gain, 1.0)
            return within_price_range(marginal), plan
        excess = log(load / capacity) if load else -inf
        if abs(excess) < TOLERANCE:
            return before, plan
        price = before * exp(min(max(self._gain * excess, -MAX_STEP), MAX_STEP))
        self._adapt(excess)
        is_free = excess < 0 and price < NEGLIGIBLE_SHARE * market.cheapest
        return 0.0 if is_free else within_price_range(price), plan

    def _walk(self, market: Market, capacity: float, before: float) -> tuple[Seats, float, float | None]:
        """The plan, its load, and the ratio of the class that fits only in part, if one does."""
        plan: Seats = {}
        opened: set[str] = set()
        load = market.transit
        for rung in market.ladder:
            # At this rung's price, the rates would shrink or grow to make this much room.
            stretch = log(min(max(rung.ratio / before, 1 / PRICE_RANGE), PRICE_RANGE)) / self._gain
            room = capacity * exp(min(max(stretch, -100.0), 100.0)) - load
            if room <= 0:
                break
            need = rung.size * rung.load + (0.0 if rung.topic in opened else rung.overhead)
            opened.add(rung.topic)
            if need > room:
                plan[rung.topic, rung.name] = rung.size * room / need
                return plan, load + room, rung.ratio
            plan[rung.topic, rung.name] = rung.size
            load += need
        return plan, load, None

    def _adapt(self, excess: float) -> None:
        """How strongly rates answer a price depends on utilities and bounds, so it is found by trying."""
        last, self._excess = self._excess, excess
        if last and abs(excess) > SLOW * abs(last):
            least, most = GAIN_RANGE
            factor = GAIN_GROWTH if (excess > 0) == (last > 0) else GAIN_SHRINK
            self._gain = min(max(self._gain * factor, least), most)


class ClassicCpuPrice(CpuPrice):
    """LRGP: greedy admission, and a price that creeps toward the ratio of the best class left out."""

    def __init__(self) -> None:
        super().__init__()
        self._step = CLASSIC_STEP_RANGE[1]
        self._move = 0.0

    def _next(self, market: Market) -> tuple[float, Seats]:
        plan, _ = fill(market.ladder, market.capacity - market.transit)
        if market.transit > market.capacity:
            move = market.transit - market.capacity
        else:
            waiting = (r.ratio for r in market.ladder if plan.get((r.topic, r.name), 0) < r.size)
            move = min(next(waiting, 0.0), PRICE_RANGE) - self.price
        least, most = CLASSIC_STEP_RANGE
        has_turned = move * self._move < 0
        self._step = min(max(self._step / 2 if has_turned else self._step + CLASSIC_STEP_GROWTH, least), most)
        self._move = move
        price = min(self.price + self._step * move, PRICE_RANGE)
        return price if price > 1 / PRICE_RANGE else 0.0, plan
