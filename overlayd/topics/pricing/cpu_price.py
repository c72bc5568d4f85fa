"""How a host prices its CPU, and plans how many of each class it would admit at that price."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from math import exp, inf, log
from operator import sub
from typing import NamedTuple

from overlayd.pricing.curve import PRICE_RANGE, within_price_range
from overlayd.topics.pricing.class_ranking import RankedClass, Slots, fill
from overlayd.topics.pricing.rate import falling_root

# Relative errors below this are not worth another round of messages.
TOLERANCE = 1e-5
# The plan leaves this part of the CPU free, so that what is left of the error costs nobody a slot.
HEADROOM = 2 * TOLERANCE
MAX_STEP = 1.5
WAKING_SHARE = 0.2
NEGLIGIBLE_SHARE = 1e-4
# The quote runs this many steps ahead of the price, and rises with this power of a topic's rate.
LEAD = 2.0
STIFFNESS = 2.25
LEAST_LOAD = 1e-9
FIRST_GAIN, MAX_GAIN = 1.5, 1e4
FIRST_AGILITY, AGILITY_RANGE = 1.0, (0.02, 1000.0)
GROWTH, SHRINK = 1.2, 0.5
# The gain grows while a step leaves more than this part of the error.
SLOW = 0.7

CLASSIC_STEP_RANGE = (0.001, 0.1)
CLASSIC_STEP_GROWTH = 0.001


class CpuDemand(NamedTuple):
    """What a host is asked for at the proposed rates."""

    capacity: float
    ranking: Sequence[RankedClass]
    # The load of topics that only pass through, which no admission can shed.
    transit: float
    # The least that any topic would pay for a unit.
    cheapest: float


class CpuPrice(ABC):
    def __init__(self) -> None:
        # Utility for each unit per second.
        self.price = 0.0
        self.plan: Slots = {}

    @property
    def quote(self) -> tuple[float, float]:
        """The price to quote, and the power of the rate with which a source should take it to rise."""
        return self.price, 0.0

    def step(self, demand: CpuDemand) -> bool:
        """Answers the proposed rates. False if the price and the plan can stay."""
        if demand.capacity == inf:
            price, plan = 0.0, fill(demand.ranking, inf)[0]
        else:
            price, plan = self._next(demand)
        is_same = plan.keys() == self.plan.keys() and all(
            abs(count - self.plan[key]) <= TOLERANCE * max(count, 1.0) for key, count in plan.items()
        )
        if is_same and abs(price - self.price) <= TOLERANCE / 10 * price:
            return False
        self.price, self.plan = price, plan
        return True

    @abstractmethod
    def _next(self, demand: CpuDemand) -> tuple[float, Slots]: ...


class AdaptiveCpuPrice(CpuPrice):
    """Finds the price at which the CPU would be full, counting on rates to fall as the price rises.

    Classes that are worth more than the price grow in the plan, and the others shrink. In the end either
    one is partly admitted and the price is its ratio, or the price lies between two classes and the rates
    alone fill the CPU. There, a price that follows the best class left out would swing for ever.
    """

    def __init__(self) -> None:
        super().__init__()
        # The part by which the price moves for a part of excess load.
        self._gain = FIRST_GAIN
        # The part of the CPU that a class gains or loses when its ratio is e times off the price.
        self._agility = FIRST_AGILITY
        self._move = 0.0
        self._shifts: Slots = {}

    @property
    def quote(self) -> tuple[float, float]:
        # Quoting ahead of the price damps the swing between rates and price, which both remember.
        return self.price * exp(LEAD * self._move), STIFFNESS

    def _next(self, demand: CpuDemand) -> tuple[float, Slots]:
        capacity, ranking = demand.capacity * (1 - HEADROOM), demand.ranking
        keys, needs = [(entry.topic, entry.name) for entry in ranking], _needs(ranking)
        before = self.price
        if not before:
            load = demand.transit + sum(needs)
            if load <= capacity * (1 + TOLERANCE):
                return 0.0, {key: entry.size for key, entry in zip(keys, ranking, strict=True)}
            before = within_price_range(min(log(load / capacity), WAKING_SHARE) * demand.cheapest)
            self._gain, self._agility, self._move = FIRST_GAIN, FIRST_AGILITY, 0.0
        # In parts of the capacity: what each class has, and the most that it can have.
        needs = [need / capacity for need in needs]
        held = [
            need * min(self.plan.get(key, 0.0) / entry.size, 1.0)
            for key, need, entry in zip(keys, needs, ranking, strict=True)
        ]
        merits = [log(within_price_range(entry.ratio) / before) for entry in ranking]
        transit = demand.transit / capacity

        def shares_at(move: float) -> list[float]:
            shifted = zip(held, merits, needs, strict=True)
            return [min(max(has + self._agility * (merit - move), 0.0), need) for has, merit, need in shifted]

        def excess_at(move: float) -> float:
            return log(max(transit + sum(shares_at(move)), LEAST_LOAD))

        excess = excess_at(0.0)
        if self._gain > FIRST_GAIN and excess:
            # A gain that grew while no rate could answer must not throw the price once one does.
            self._gain = max(min(self._gain, 2 * abs(self._move / excess)), FIRST_GAIN)
        move = falling_root(lambda tried: self._gain * excess_at(tried) - tried, -MAX_STEP, MAX_STEP)
        shares = shares_at(move)
        self._adapt(move, dict(zip(keys, map(sub, shares, held), strict=True)))
        plan = {
            key: entry.size * share / need if share < need else entry.size
            for key, entry, share, need in zip(keys, ranking, shares, needs, strict=True)
            if share or not need
        }
        price = before * exp(move)
        is_free = move < 0 and price < NEGLIGIBLE_SHARE * demand.cheapest
        return 0.0 if is_free else within_price_range(price), plan

    def _adapt(self, move: float, shifts: Slots) -> None:
        """How strongly rates answer depends on utilities and bounds, so it is found by trying."""
        if self._move and abs(move) > SLOW * abs(self._move):
            self._gain = _adapted(self._gain, move * self._move, (FIRST_GAIN, MAX_GAIN))
        trend = sum(shift * self._shifts.get(key, 0.0) for key, shift in shifts.items())
        if trend:
            self._agility = _adapted(self._agility, trend, AGILITY_RANGE)
        self._move, self._shifts = move, shifts


def _adapted(value: float, trend: float, limits: tuple[float, float]) -> float:
    return min(max(value * (GROWTH if trend > 0 else SHRINK), limits[0]), limits[1])


def _needs(ranking: Sequence[RankedClass]) -> list[float]:
    """The load of each whole class. A topic's first bears its overhead."""
    first = {entry.topic: entry for entry in reversed(ranking)}
    return [
        entry.size * entry.load + (entry.overhead if first[entry.topic] is entry else 0.0)
        for entry in ranking
    ]


class ClassicCpuPrice(CpuPrice):
    """LRGP: greedy admission, and a price that creeps toward the ratio of the best class left out."""

    def __init__(self) -> None:
        super().__init__()
        self._step = CLASSIC_STEP_RANGE[1]
        self._move = 0.0

    def _next(self, demand: CpuDemand) -> tuple[float, Slots]:
        plan, _ = fill(demand.ranking, demand.capacity - demand.transit)
        if demand.transit > demand.capacity:
            move = demand.transit - demand.capacity
        else:
            waiting = (r.ratio for r in demand.ranking if plan.get((r.topic, r.name), 0) < r.size)
            move = min(next(waiting, 0.0), PRICE_RANGE) - self.price
        least, most = CLASSIC_STEP_RANGE
        has_turned = move * self._move < 0
        self._step = min(max(self._step / 2 if has_turned else self._step + CLASSIC_STEP_GROWTH, least), most)
        self._move = move
        price = min(self.price + self._step * move, PRICE_RANGE)
        return price if price > 1 / PRICE_RANGE else 0.0, plan
