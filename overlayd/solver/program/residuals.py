"""What is left of each resource and each delay bound, once all traffic has the least that it must."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from overlayd.config.degradation import Bound
from overlayd.config.scenario.feasibility import ROUNDING
from overlayd.solver.errors import SolverError
from overlayd.solver.program.queues import Curves, Queue

# Near capacity, a degradation magnifies the rounding of its load.
_BOUND_ROUNDING = 1e-9


class Budget(NamedTuple):
    """The degradation that a bound still allows, and the queues that it is spent on."""

    left: float
    queues: list[Queue]


class Residuals:
    """`needs` has an entry for each user of a resource, even one that needs none. Loads are in bit/s."""

    def __init__(
        self, capacities: Mapping[str, float], needs: Iterable[tuple[str, float]], bounds: Sequence[Bound]
    ) -> None:
        amounts = defaultdict(list)
        for resource, amount in needs:
            amounts[resource].append(amount)
        self._capacities = capacities
        self._users = {resource: len(each) for resource, each in amounts.items()}
        self._bases = {resource: math.fsum(each) for resource, each in amounts.items()}
        self.spare = {resource: self._spare(resource) for resource in amounts}
        self.budgets = [self._budget(bound) for bound in bounds]
        for budget in self.budgets:
            if not budget.left:
                self.spare.update((queue.resource, 0.0) for queue in budget.queues)
        # Each queue's part of its tightest bound, which leaves some of every bound unspent.
        self.allowances: dict[Queue, float] = {}
        for budget in self.budgets:
            for queue in budget.queues:
                if self.spare[queue.resource]:
                    part = budget.left / (len(budget.queues) + 1)
                    self.allowances[queue] = min(part, self.allowances.get(queue, math.inf))
        self._safe = dict(self.spare)
        allowed = self.curves(list(self.allowances)).load(np.array(list(self.allowances.values())))[0]
        for queue, load in zip(self.allowances, allowed.tolist(), strict=True):
            self._safe[queue.resource] = min(self._safe[queue.resource], load)

    def share(self, resource: str) -> float:
        """So much can every user add at once, and no limit is reached."""
        return self._safe[resource] / (self._users[resource] + 1)

    def slope(self, queue: Queue) -> float:
        return queue.degradation.slope(self._bases[queue.resource], self._capacities[queue.resource])

    def curves(self, queues: Sequence[Queue], unit: float = 1.0) -> Curves:
        names = [queue.resource for queue in queues]
        return Curves(
            queues, [self._bases[name] for name in names], [self._capacities[n] for n in names], unit
        )

    def _spare(self, resource: str) -> float:
        capacity = self._capacities[resource]
        left = capacity - self._bases[resource]
        if left < -2 * ROUNDING * capacity:
            raise SolverError(f"the minimum rates do not fit on link {resource!r}")
        return left if left > ROUNDING * capacity / 2 else 0.0

    def _budget(self, bound: Bound) -> Budget:
        queues = [Queue(*counted) for counted in bound.degradations.items() if counted[0] in self._bases]
        left = bound.room - math.fsum(
            degradation.value(self._bases[resource], self._capacities[resource])
            for resource, degradation in queues
        )
        if left < -_BOUND_ROUNDING * bound.room:
            raise SolverError(f"the minimum rates do not fit in the bound of flow {bound.flow!r}")
        return Budget(left if left > _BOUND_ROUNDING * bound.room else 0.0, queues)
