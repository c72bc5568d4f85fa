"""Solves the convex problem that some kinds of traffic make together."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Protocol

from overlayd.model.degradation import Bound
from overlayd.model.quantities import MEGABIT
from overlayd.plan.conic import conic_estimate
from overlayd.plan.polish import polish
from overlayd.plan.program import Block, build_program
from overlayd.plan.room import Room

Figures = Mapping[str, float]


class Traffic(Protocol):
    """One kind of traffic. To share resources and bounds with the others, this is all that it needs."""

    def needs(self) -> Iterable[tuple[str, float]]:
        """For each use of a resource, the least that it takes."""

    def block(self, room: Room) -> Block:
        """Its unknowns, with an interior point that takes no more than `room.share` for any use."""

    def settle(self, extras: Figures) -> None:
        """Takes the optimal value of each unknown, by name."""

    def bid(self, resource: str, prices: Figures) -> float:
        """The least rise in a resource's price at which none of this traffic wants more of it."""


@dataclass(frozen=True)
class Prices:
    """Utility per million units of each resource, and per unit of each bound in turn.

    A resource's price includes what a load on it costs in delay.
    """

    resources: dict[str, float]
    bounds: list[float]


def optimise(traffic: Sequence[Traffic], capacities: Figures, bounds: Sequence[Bound]) -> Prices:
    """Settles each kind of traffic at the optimum."""
    room = Room(capacities, chain.from_iterable(kind.needs() for kind in traffic), bounds)
    blocks = [kind.block(room) for kind in traffic]
    prices = Prices(dict.fromkeys(capacities, 0.0), [0.0] * len(bounds))
    values: list[float] = []
    if any(block.columns for block in blocks):
        program = build_program(blocks, room)
        extra, row_prices = (found.tolist() for found in polish(program, conic_estimate(program)))
        values = [max(amount, 0.0) for amount in extra]
        for resource, price in zip(program.resources, row_prices, strict=False):
            prices.resources[resource] += price
        for bound, price in zip(program.bounds, row_prices[len(program.resources) :], strict=False):
            prices.bounds[bound] = price
    remaining = iter(values)
    for kind, block in zip(traffic, blocks, strict=True):
        kind.settle(dict(zip(block.names, remaining, strict=False)))
    _charge_for_delay(room, prices)
    _price_what_minimums_fill(traffic, room, prices)
    return prices


def _charge_for_delay(room: Room, prices: Prices) -> None:
    """Where all stay at their minimums, the program's price may be less than what more load would cost."""
    costs: dict[str, float] = defaultdict(float)
    for budget, price in zip(room.budgets, prices.bounds, strict=True):
        for queue in budget.queues:
            costs[queue.resource] += price * room.slope(queue) * MEGABIT
    for resource, cost in costs.items():
        prices.resources[resource] = max(prices.resources[resource], cost)


def _price_what_minimums_fill(traffic: Sequence[Traffic], room: Room, prices: Prices) -> None:
    """The program has no rows for these. Each gets the least price at which nobody wants more."""

    def bid(resource: str) -> float:
        return max(kind.bid(resource, prices.resources) for kind in traffic)

    for bound, budget in enumerate(room.budgets):
        if not budget.left:
            slopes = {queue.resource: room.slope(queue) * MEGABIT for queue in budget.queues}
            prices.bounds[bound] = max((bid(link) / slope for link, slope in slopes.items()), default=0.0)
            for link, slope in slopes.items():
                prices.resources[link] += prices.bounds[bound] * slope
    for resource, spare in room.spare.items():
        if not spare:
            prices.resources[resource] += bid(resource)
