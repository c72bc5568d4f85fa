"""What no packing can beat. Any prices give such a bound: every tree pays at least what the cheapest does."""

from math import inf, log
from operator import mul

from overlayd.meshes.pricing.packing.constraints import MET, Constraints, Packing


class Bounds:
    def __init__(self, constraints: Constraints) -> None:
        self.most_rate = inf
        # What one more Mbit/s of each capacity would add to that rate.
        self.yields: list[float] = []
        # For a fixed rate the least expense, and otherwise the most utility net of tolls.
        self._least_expense = 0.0
        self._most_value = inf
        self._constraints = constraints
        self._capacities = [capacity if capacity < inf else 0.0 for capacity in constraints.capacities]

    def is_about_rate(self, best: Packing) -> bool:
        """Whether nothing matters for now but a higher rate."""
        constraints = self._constraints
        return best.rate < MET * constraints.fixed_rate if constraints.fixed_rate else not constraints.tolls

    def bound_rate(self, multipliers: list[float]) -> None:
        cheapest = self._cheapest(multipliers, [0.0] * len(self._constraints.costs))
        if cheapest and (rate := sum(map(mul, multipliers, self._capacities)) / cheapest) < self.most_rate:
            self.most_rate, self.yields = rate, [multiplier / cheapest for multiplier in multipliers]

    def bound_value(self, prices: list[float]) -> None:
        """`prices` has the capacities' multipliers, and the tolls' prices."""
        constraints = self._constraints
        cheapest, rent = self._cheapest(prices, constraints.costs), sum(map(mul, prices, self._capacities))
        for limit, (intercept, slope) in constraints.tolls.items():
            if prices[limit] > max(intercept, 0.0):
                rent += ((prices[limit] - intercept) ** 2 - min(intercept, 0.0) ** 2) / (2 * slope)
        if constraints.fixed_rate:
            self._least_expense = max(self._least_expense, cheapest * constraints.fixed_rate - rent)
        elif (rate := constraints.utility.inverse_marginal(cheapest)) < inf:
            self._most_value = min(self._most_value, constraints.utility.value(rate) - cheapest * rate + rent)

    def gap(self, best: Packing) -> float:
        """How far the packing may be from the optimum, as a part of its rate or its expense."""
        constraints = self._constraints
        if self.is_about_rate(best):
            return (
                log(self.most_rate / best.rate) if self.most_rate < (constraints.fixed_rate or inf) else inf
            )
        spent = constraints.expense(best)
        if constraints.fixed_rate:
            return 1 - self._least_expense / spent if spent else 0.0
        value = constraints.utility.value(best.rate) - spent
        return (self._most_value - value) / (constraints.utility.marginal(best.rate) * best.rate)

    def _cheapest(self, prices: list[float], costs: list[float]) -> float:
        graph = self._constraints.graph
        edge_prices = graph.edge_prices(prices, costs)
        tree = graph.cheapest_tree(edge_prices)
        return sum(map(edge_prices.__getitem__, tree)) + sum(map(prices.__getitem__, graph.unavoidable))
