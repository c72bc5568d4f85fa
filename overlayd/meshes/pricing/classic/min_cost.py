"""The subgradient method for least cost, with primal recovery (the paper's Tables 6 and 8).

The host at the head of an edge keeps its multipliers, one for each receiver.
"""

import math
from collections.abc import Mapping

from overlayd.meshes.pricing.classic.auction import auction
from overlayd.meshes.pricing.classic.discovery import Discovery
from overlayd.meshes.pricing.classic.rounds import Rates, Rounds, Steps
from overlayd.meshes.pricing.classic.shortest_paths import shortest_paths

# The step is FIRST_STEP / (1 + k / HALVED_AFTER) of the dearest edge's cost, over the root of the receivers.
FIRST_STEP = 4.0
HALVED_AFTER = 3
# Costs travel as whole numbers, and this one stands for the dearest edge of the mesh.
_DEAREST = 10**7
_NO_COST = 1e-30
# The dearest cost is agreed as a logarithm, counted down from the origin in so many steps to a doubling.
_SCALE_ORIGIN, _SCALE_STEPS = 2**20, 16

# By tail, then by the receiver's number, which outlasts its rank. In the user's units of cost.
Multipliers = dict[str, dict[int, float]]


class MinCost:
    def __init__(
        self, rounds: Rounds, mesh: Discovery, rate: int, costs: Rates, unit: float, earlier: Multipliers
    ) -> None:
        self.iterations = 0
        self._rounds, self._mesh, self._rate, self._costs, self._unit = rounds, mesh, rate, costs, unit
        # No edge needs more than the rate, and a larger bound would only make the steps lopsided.
        self._capacities = {tail: min(most, rate) for tail, most in mesh.capacities.into.items()}
        self._uses = {tail: [0] * mesh.receivers for tail in costs}
        self._multipliers = {
            tail: [int(min(earlier[tail].get(number, 0.0) / unit, _DEAREST**2)) for number in mesh.order]
            if tail in earlier
            else [cost // mesh.receivers] * mesh.receivers
            for tail, cost in costs.items()
        }

    @property
    def multipliers(self) -> Multipliers:
        return {
            tail: {number: each * self._unit for number, each in zip(self._mesh.order, row, strict=True)}
            for tail, row in self._multipliers.items()
        }

    def iterate(self) -> Steps[None]:
        rounds, mesh = self._rounds, self._mesh
        arrivals = yield from shortest_paths(rounds, mesh, self._multipliers)
        gains = {tail: sum(row) - self._costs[tail] for tail, row in self._multipliers.items()}
        worths = {tail: gain for tail, gain in gains.items() if gain > 0}
        if mesh.has_host_limits:
            bought = yield from auction(rounds, worths, self._capacities)
        else:
            bought = {tail: self._capacities[tail] for tail in worths}
        size = FIRST_STEP * _DEAREST / math.sqrt(mesh.receivers) / (1 + self.iterations / HALVED_AFTER)
        self.iterations += 1
        for receiver, tail in arrivals.items():
            self._multipliers[tail][receiver] += int(size)
            self._uses[tail][receiver] += 1
        for tail, amount in bought.items():
            fall = int(size * amount / self._rate)
            self._multipliers[tail] = [max(0, each - fall) for each in self._multipliers[tail]]

    def recovered(self) -> Rates:
        """For each incoming edge, the largest of the receivers' mean flows, rounded up."""
        return {tail: -(-max(uses) * self._rate // self.iterations) for tail, uses in self._uses.items()}

    def total_cost(self, into: Mapping[str, int]) -> Steps[int]:
        own = sum(self._costs[tail] * rate // self._rate for tail, rate in into.items())
        return sum((yield from self._rounds.gather(own)).values())


def begin_min_cost(rounds: Rounds, mesh: Discovery, rate: int, earlier: Multipliers) -> Steps[MinCost]:
    costs = {tail: rounds.site.costs.get(tail, 0.0) for tail in mesh.capacities.into}
    own = math.ceil(_SCALE_STEPS * math.log2(max([_NO_COST, *costs.values()])))
    agreed = yield from rounds.agree({0: _SCALE_ORIGIN - own})
    unit = 2 ** ((_SCALE_ORIGIN - agreed[0]) / _SCALE_STEPS) / _DEAREST
    return MinCost(rounds, mesh, rate, {tail: round(c / unit) for tail, c in costs.items()}, unit, earlier)
