"""An estimate of what other traffic loses when topics take more of its links, to guide the search."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from overlayd.solver.convex import Figures
from overlayd.solver.program.queues import Vector
from overlayd.solver.program.residuals import Residuals

# Topics leave this part of any room, since traffic without a minimum has no optimum at rate 0.
MARGIN = 1e-6
# Squeezed below this part of its load, traffic is taken to lose at a steady pace. It may yet be worth it.
_LEAST_PART = 0.02


class Stake(NamedTuple):
    """Other traffic's load on a resource, and the sum of its rates times their marginal utilities."""

    load: float
    worth: float


class Standing(NamedTuple):
    """The last exact optimum. `loads` are the topics' own, and prices are per million units."""

    stakes: Mapping[str, Stake]
    loads: Figures
    prices: Figures


class Externality:
    """Each link's other traffic is taken for one flow of log utility, which pays what it does elsewhere.

    `residuals` is what the minimums of other traffic leave. `scale` multiplies the loss.
    """

    def __init__(
        self,
        resources: Sequence[str],
        capacities: Figures,
        residuals: Residuals,
        standing: Standing,
        scale: float,
    ) -> None:
        places = {name: place for place, name in enumerate(resources)}
        shared = [name for name in resources if name in standing.stakes and standing.stakes[name].load]
        self._shared = [places[name] for name in shared]
        self._scale = scale
        self._load, worth = np.array([standing.stakes[name] for name in shared]).reshape(-1, 2).T
        paid = np.array([standing.prices[name] / 1e6 for name in shared]) * self._load
        self._worth = np.maximum(worth, paid)
        self._elsewhere = self._worth - paid
        # On a priced link every further bit displaces one, even if a bound keeps the link from filling.
        present = self._load + np.array([standing.loads.get(name, 0.0) for name in shared])
        self._reach = np.where(paid > 0, present, np.array([capacities[name] for name in shared]))

        queues = [queue for queue in residuals.allowances if queue.resource in places]
        self._queued, self._curves = [places[queue.resource] for queue in queues], residuals.curves(queues)
        column = {queue: number for number, queue in enumerate(queues)}
        counted = sparse.dok_array((len(queues), len(residuals.budgets)))
        for number, budget in enumerate(residuals.budgets):
            for queue in budget.queues:
                if queue in column:
                    counted[column[queue], number] = 1.0
        self._counted = sparse.csr_array(counted)
        self._left = np.array([budget.left for budget in residuals.budgets]) * (1 - MARGIN)

    def __call__(self, loads: Vector) -> Vector:
        """The loss for each row of loads, up to a constant; infinite if even minimums would break a bound."""
        with np.errstate(divide="ignore", invalid="ignore"):
            # Past this, the traffic would not take more if it were free.
            sated = np.where(self._elsewhere > 0, self._worth / self._elsewhere, np.inf)
        part = np.minimum((self._reach - loads[:, self._shared]) / self._load, sated)
        curved = np.maximum(part, _LEAST_PART)
        losses = self._worth * ((curved - part) / _LEAST_PART - np.log(curved)) + self._elsewhere * part
        levels = self._curves.degradation(loads[:, self._queued]) @ self._counted
        return np.where(np.all(levels <= self._left, axis=1), self._scale * losses.sum(axis=1), np.inf)
