"""Solves the convex problem that some kinds of traffic make together."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Protocol, runtime_checkable

from overlayd.config.degradation import Bound
from overlayd.config.quantities import MEGABIT
from overlayd.solver.errors import SolverError
from overlayd.solver.program.conic import conic_estimate
from overlayd.solver.program.linear import Refinement
from overlayd.solver.program.program import Block, Program, build_program
from overlayd.solver.program.queues import Vector
from overlayd.solver.program.refine import refine
from overlayd.solver.program.residuals import Residuals

Figures = Mapping[str, float]
# Gives the optimal unknowns and the price of each row.
Method = Callable[[Program], tuple[Vector, Vector]]

_MAX_ROUNDS = 400


class Traffic(Protocol):
    """One kind of traffic. To share resources and bounds with the others, this is all that it needs."""

    def needs(self) -> Iterable[tuple[str, float]]:
        """For each use of a resource, the least that it takes."""

    def block(self, residuals: Residuals) -> Block:
        """Its unknowns, with an interior point that takes no more than `residuals.share` for any use."""

    def settle(self, extras: Figures) -> None:
        """Takes the optimal value of each unknown, by name."""

    def bid(self, resource: str, prices: Figures) -> float:
        """The least rise in a resource's price at which none of this traffic wants more of it."""


@runtime_checkable
class LazyTraffic(Protocol):
    """Traffic with too many rules to list. Its block always has columns."""

    def tighten(self) -> bool:
        """Adds to its block some rules that it broke when it last settled. False if it broke none."""


@dataclass(frozen=True)
class Prices:
    """Utility per million units of each resource, and per unit of each bound in turn.

    A resource's price includes what a load on it costs in delay.
    """

    resources: dict[str, float]
    bounds: list[float]


def optimise(traffic: Sequence[Traffic], capacities: Figures, bounds: Sequence[Bound]) -> Prices:
    """Settles each kind of traffic at the optimum."""
    residuals = Residuals(capacities, chain.from_iterable(kind.needs() for kind in traffic), bounds)
    lazy = [kind for kind in traffic if isinstance(kind, LazyTraffic)]
    if lazy:
        prices = _settle_lazily(traffic, lazy, residuals, capacities)
    else:
        prices = _settle(
            traffic, residuals, capacities, lambda program: refine(program, conic_estimate(program))
        )
    _charge_for_delay(residuals, prices)
    _price_what_minimums_fill(traffic, residuals, prices)
    return prices


def _settle_lazily(
    traffic: Sequence[Traffic], lazy: Sequence[LazyTraffic], residuals: Residuals, capacities: Figures
) -> Prices:
    refinement = Refinement()
    for _ in range(_MAX_ROUNDS):
        prices = _settle(traffic, residuals, capacities, refinement.solve)
        if not sum(kind.tighten() for kind in lazy) and refinement.is_exact:
            return prices
    raise SolverError(f"the solver did not converge in {_MAX_ROUNDS} linear programs")


def _settle(traffic: Sequence[Traffic], residuals: Residuals, capacities: Figures, method: Method) -> Prices:
    blocks = [kind.block(residuals) for kind in traffic]
    prices = Prices(dict.fromkeys(capacities, 0.0), [0.0] * len(residuals.budgets))
    values: list[float] = []
    if any(block.columns for block in blocks):
        program = build_program(blocks, residuals)
        extra, row_prices = (found.tolist() for found in method(program))
        values = [max(amount, 0.0) for amount in extra]
        for resource, price in zip(program.resources, row_prices, strict=False):
            prices.resources[resource] += price
        for bound, price in zip(program.bounds, row_prices[len(program.resources) :], strict=False):
            prices.bounds[bound] = price
    remaining = iter(values)
    for kind, block in zip(traffic, blocks, strict=True):
        kind.settle(dict(zip(block.names, remaining, strict=False)))
    return prices


def _charge_for_delay(residuals: Residuals, prices: Prices) -> None:
    """Where all stay at their minimums, the program's price may be less than what more load would cost."""
    costs: dict[str, float] = defaultdict(float)
    for budget, price in zip(residuals.budgets, prices.bounds, strict=True):
        for queue in budget.queues:
            costs[queue.resource] += price * residuals.slope(queue) * MEGABIT
    for resource, cost in costs.items():
        prices.resources[resource] = max(prices.resources[resource], cost)


def _price_what_minimums_fill(traffic: Sequence[Traffic], residuals: Residuals, prices: Prices) -> None:
    """The program has no rows for these. Each gets the least price at which nobody wants more."""

    def bid(resource: str) -> float:
        return max(kind.bid(resource, prices.resources) for kind in traffic)

    for bound, budget in enumerate(residuals.budgets):
        if not budget.left:
            slopes = {queue.resource: residuals.slope(queue) * MEGABIT for queue in budget.queues}
            prices.bounds[bound] = max((bid(link) / slope for link, slope in slopes.items()), default=0.0)
            for link, slope in slopes.items():
                prices.resources[link] += prices.bounds[bound] * slope
    for resource, spare in residuals.spare.items():
        if not spare:
            prices.resources[resource] += bid(resource)
