"""A scenario as a convex program: maximise utility subject to `rows @ extra <= limits`.

The unknowns are what each flow gets above the least that it must carry, in Mbit/s. Flows that have
no room to move are left out, so the program always has a strictly feasible point.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from overlayd.model.feasibility import ROUNDING
from overlayd.model.quantities import MEGABIT
from overlayd.model.scenario import Scenario
from overlayd.model.utility import Utility

Vector = NDArray[np.float64]


class SolverError(Exception):
    """The optimum could not be computed."""


@dataclass(frozen=True)
class Program:
    """Every utility kind has a marginal of the form `gain * (offset + extra) ** -bend`."""

    flows: list[str]
    gain: Vector
    offset: Vector
    bend: Vector
    # The first rows are `links`; the last keep each flow's extra rate from going negative.
    links: list[str]
    rows: sparse.csr_array
    limits: Vector
    interior: Vector

    def marginals(self, extra: Vector) -> Vector:
        return self.gain * (self.offset + extra) ** -self.bend


@dataclass(frozen=True)
class Bounds:
    """What is left to decide once every flow has the least that it must carry. All in bit/s."""

    least: Mapping[str, float]
    parents: Mapping[str, str]
    spare: dict[str, float]
    users: dict[str, list[str]]
    headroom: dict[str, float]


def find_bounds(
    scenario: Scenario,
    capacities: Mapping[str, float],
    least: Mapping[str, float],
    parents: Mapping[str, str],
) -> Bounds:
    """`least` lists the flows to allocate, parents first; `parents` holds the parent rules to keep."""
    users = defaultdict(list)
    for name in least:
        for link in scenario.routes[name]:
            users[link].append(name)
    spare = {}
    for link, names in users.items():
        left = capacities[link] - math.fsum(least[name] for name in names)
        if left < -2 * ROUNDING * capacities[link]:
            raise SolverError(f"the minimum rates do not fit on link {link!r}")
        spare[link] = left if left > ROUNDING * capacities[link] / 2 else 0.0
    headroom: dict[str, float] = {}
    for name, floor in least.items():
        rooms = [spare[link] for link in scenario.routes[name]]
        rooms.append((scenario.flows[name].max_rate or math.inf) - floor)
        if name in parents:
            rooms.append(least[parents[name]] - floor + headroom[parents[name]])
        headroom[name] = min(rooms)
    return Bounds(least, parents, spare, dict(users), headroom)


def build_program(scenario: Scenario, bounds: Bounds) -> Program:
    flows = [name for name, room in bounds.headroom.items() if room > 0]
    column = {name: position for position, name in enumerate(flows)}
    links = _tightest_links(bounds, column)
    constraints = [(dict.fromkeys(columns, 1.0), bounds.spare[link]) for columns, link in links.items()]
    for name in flows:
        floor, most = bounds.least[name], scenario.flows[name].max_rate
        if most is not None:
            constraints.append(({column[name]: 1.0}, most - floor))
        if (parent := bounds.parents.get(name)) is not None:
            terms = {column[name]: 1.0} | ({column[parent]: -1.0} if parent in column else {})
            constraints.append((terms, bounds.least[parent] - floor))
    constraints.extend(({position: -1.0}, 0.0) for position in range(len(flows)))
    rows = sparse.csr_array(
        (
            [factor for terms, _ in constraints for factor in terms.values()],
            [position for terms, _ in constraints for position in terms],
            np.cumsum([0, *(len(terms) for terms, _ in constraints)]),
        ),
        shape=(len(constraints), len(flows)),
    )
    gain, shift, bend = np.array([_marginal_form(scenario.flows[name].utility) for name in flows]).T
    return Program(
        flows=flows,
        gain=gain,
        offset=shift + np.array([bounds.least[name] for name in flows]) / MEGABIT,
        bend=bend,
        links=list(links.values()),
        rows=rows,
        limits=np.array([limit for _, limit in constraints]) / MEGABIT,
        interior=_interior(scenario, bounds, flows) / MEGABIT,
    )


def _tightest_links(bounds: Bounds, column: Mapping[str, int]) -> dict[tuple[int, ...], str]:
    """Of the links that carry the same flows, only the one with least to spare can bind."""
    tightest: dict[tuple[int, ...], str] = {}
    for link, names in bounds.users.items():
        columns = tuple(column[name] for name in names if name in column)
        if columns and (columns not in tightest or bounds.spare[link] < bounds.spare[tightest[columns]]):
            tightest[columns] = link
    return tightest


def _marginal_form(utility: Utility) -> tuple[float, float, float]:
    """The gain, shift and bend for which the marginal at x is `gain * (shift + x) ** -bend`."""
    if utility.exponent is not None:
        return utility.weight * utility.exponent, 0.0, 1 - utility.exponent
    return utility.weight, float(utility.kind == "log1p"), utility.alpha or 1.0


def _interior(scenario: Scenario, bounds: Bounds, flows: Sequence[str]) -> Vector:
    """Extra rates near an equal share that leave slack in every constraint."""
    generations = dict.fromkeys(bounds.least, 1)
    for child, above in reversed(list(bounds.parents.items())):
        generations[above] = max(generations[above], generations[child] + 1)
    extra: dict[str, float] = {}
    for name in flows:
        shares = [bounds.spare[link] / (len(bounds.users[link]) + 1) for link in scenario.routes[name]]
        shares.append(bounds.headroom[name] / 2)
        if (parent := bounds.parents.get(name)) is not None:
            # Halving at each generation would underflow in a long chain.
            below_parent = bounds.least[parent] - bounds.least[name] + extra.get(parent, 0.0)
            shares.append(below_parent * generations[name] / (generations[name] + 1))
        extra[name] = min(shares)
    return np.array(list(extra.values()))
