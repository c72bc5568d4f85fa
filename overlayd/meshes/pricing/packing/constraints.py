"""What a packing may use and what it is worth. Rates are in Mbit/s."""

from collections.abc import Hashable, Mapping, Sequence
from math import inf, log, sqrt
from operator import truediv
from typing import NamedTuple

from overlayd.config.utility import Utility
from overlayd.meshes.pricing.packing.graph import Graph

# A fixed rate counts as met this close to it, and each part that is missing outweighs so many parts of cost.
MET = 1 - 2e-4
SHORTFALL_WEIGHT = 100.0
_BISECTIONS = 36
# The lowest rate that is tried, as a part of the highest.
_RANGE = 1e-9


class Toll(NamedTuple):
    """A shared link's price for the last Mbit/s of a load is `intercept + slope * load`, or else nothing."""

    intercept: float
    slope: float


class Packing(NamedTuple):
    """Trees within all capacities, their weights, and the load on each limit."""

    trees: Sequence[tuple[int, ...]]
    weights: Sequence[float]
    loads: Sequence[float]

    @property
    def rate(self) -> float:
        return sum(self.weights)

    def scaled(self, factor: float) -> "Packing":
        return Packing(self.trees, [w * factor for w in self.weights], [y * factor for y in self.loads])


NOTHING = Packing((), (), ())


class Constraints:
    """Each of the graph's limits has a capacity or a toll, or else it limits nothing for now."""

    def __init__(
        self,
        graph: Graph,
        capacities: Mapping[Hashable, float],
        tolls: Mapping[Hashable, Toll],
        utility: Utility,
        fixed_rate: float | None,
    ) -> None:
        self.graph = graph
        self.capacities = [capacities.get(key, inf) for key in graph.keys]
        self.tolls = {limit: tolls[key] for limit, key in enumerate(graph.keys) if key in tolls}
        self.utility = utility
        self.fixed_rate = fixed_rate
        # Costs count only toward a fixed rate.
        self.costs = graph.costs if fixed_rate else [0.0] * len(graph.costs)

    def fullest(self, packing: Packing) -> float:
        """The largest ratio of a load to its capacity."""
        return max(map(truediv, packing.loads, self.capacities), default=0.0)

    def fit(self, packing: Packing) -> Packing:
        """The same trees within the capacities, at the rate that suits them best."""
        fullest = self.fullest(packing)
        if self.fixed_rate:
            return packing.scaled(min(self.fixed_rate / packing.rate, 1 / fullest if fullest else inf))
        if not self.tolls:
            return packing.scaled(1 / fullest)
        charges = [(*toll, packing.loads[limit]) for limit, toll in self.tolls.items()]
        return packing.scaled(self.best_factor(packing.rate, charges, 1 / fullest))

    def best_factor(self, rate: float, charges: Sequence[tuple[float, float, float]], most: float) -> float:
        """The best multiple of a rate, given the intercept, the slope and the load of each charge on it."""
        charges = [charge for charge in charges if charge[0] + charge[1] * charge[2] * most > 0]

        def pays(factor: float) -> bool:
            paid = sum([y * price for a, b, y in charges if (price := a + b * y * factor) > 0])
            return self.utility.marginal(rate * factor) * rate >= paid

        if pays(most):
            return most
        low, high = most * _RANGE, most
        for _ in range(_BISECTIONS):
            middle = sqrt(low * high)
            low, high = (middle, high) if pays(middle) else (low, middle)
        return low

    def expense(self, packing: Packing) -> float:
        """The costs of its edges, and its tolls."""
        total = 0.0
        for limit, (intercept, slope) in self.tolls.items():
            start, end = max(intercept, 0.0), max(intercept + slope * packing.loads[limit], 0.0)
            total += (end - start) * (end + start) / (2 * slope)
        if self.fixed_rate:
            cost_of = self.costs.__getitem__
            total += sum(
                [w * sum(map(cost_of, t)) for t, w in zip(packing.trees, packing.weights, strict=True)]
            )
        return total

    def advantage(self, new: Packing, old: Packing) -> float:
        """How much better the new packing is, as a part of the rate or of the cost."""
        spent, spent_before = self.expense(new), self.expense(old)
        if self.fixed_rate:
            dearest = max(spent / new.rate, spent_before / old.rate)
            saved = (spent_before / old.rate - spent / new.rate) / dearest if dearest else 0.0
            return SHORTFALL_WEIGHT * log(new.rate / old.rate) + saved
        if not self.tolls:
            return log(new.rate / old.rate)
        gained = self.utility.value(new.rate) - self.utility.value(old.rate) - spent + spent_before
        rate = max(new.rate, old.rate)
        return gained / (self.utility.marginal(rate) * rate)
