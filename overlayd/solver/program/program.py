"""A convex program put together from blocks, one for each kind of traffic.

A block brings unknowns and linear rules of its own. Blocks meet only in the resources that their
unknowns use, so the rows for capacities and delay bounds are made here, once for all of them.
Every unknown is an amount above the least that it must be, and there is a strictly feasible point.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from overlayd.config.quantities import MEGABIT
from overlayd.config.utility import Utility
from overlayd.solver.program.queues import Curves, Queue, Vector
from overlayd.solver.program.residuals import Residuals

Row = tuple[dict[int, float], float]


class Term(NamedTuple):
    """Every utility kind has a marginal of the form `gain * (offset + extra) ** -bend`."""

    gain: float
    offset: float
    bend: float


class Column(NamedTuple):
    """One unknown. `uses` is what a unit of it takes of each resource, in millions.

    Only `linear.py` solves for a unit's `cost`. It needs no strictly feasible point, and takes `interior`
    only for the column's scale.
    """

    terms: Sequence[Term]
    uses: Mapping[str, float]
    interior: float
    cost: float = 0.0


@dataclass
class Block:
    """Each row limits a weighted sum of the block's own columns, given by position."""

    names: list[str] = field(default_factory=list)
    columns: list[Column] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)


@dataclass(frozen=True)
class Program:
    """Maximise utility subject to `rows @ extra <= limits`, plus what the queues' degradations allow.

    The columns are those of the blocks, then each queue's degradation. The rows are those of the queues,
    of the other `resources`, of the `bounds` and of the blocks; the last keep each unknown positive.
    """

    owners: NDArray[np.intp]
    gain: Vector
    offset: Vector
    bend: Vector
    curves: Curves
    queue_count: int
    resources: list[str]
    bounds: list[int]
    rows: sparse.csr_array
    limits: Vector
    interior: Vector
    costs: Vector

    def term_rates(self, extra: Vector) -> Vector:
        return self.offset + extra[self.owners]

    def term_marginals(self, extra: Vector) -> Vector:
        return self.gain * self.term_rates(extra) ** -self.bend

    def by_column(self, of_terms: Vector) -> Vector:
        return np.bincount(self.owners, of_terms, len(self.interior)).astype(float)


def term_of(utility: Utility, least: float, copies: int = 1) -> Term:
    weight = copies * utility.weight
    if utility.exponent is not None:
        return Term(weight * utility.exponent, least, 1 - utility.exponent)
    return Term(weight, least + (utility.kind == "log1p"), utility.alpha or 1.0)


def build_program(blocks: Sequence[Block], residuals: Residuals) -> Program:
    columns = [column for block in blocks for column in block.columns]
    users: dict[str, dict[int, float]] = defaultdict(dict)
    for position, column in enumerate(columns):
        for resource, amount in column.uses.items():
            users[resource][position] = amount
    queues = [queue for queue in residuals.allowances if queue.resource in users]
    queued = {queue.resource for queue in queues}
    plain = _tightest_resources({name: used for name, used in users.items() if name not in queued}, residuals)
    bounds = _tightest_bounds({queue: place for place, queue in enumerate(queues, len(columns))}, residuals)

    rows: list[Row] = [(users[queue.resource], 0.0) for queue in queues]
    rows += ((users[name], residuals.spare[name] / MEGABIT) for name in plain)
    rows += ((dict.fromkeys(places, 1.0), residuals.budgets[bound].left) for places, bound in bounds.items())
    for block, start in zip(blocks, accumulate((len(b.columns) for b in blocks), initial=0), strict=False):
        rows += (({start + place: by for place, by in terms.items()}, limit) for terms, limit in block.rows)
    width = len(columns) + len(queues)
    rows += (({position: -1.0}, 0.0) for position in range(width))

    gain, offset, bend = np.array([term for column in columns for term in column.terms]).reshape(-1, 3).T
    return Program(
        owners=np.repeat(np.arange(len(columns)), [len(column.terms) for column in columns]),
        gain=gain,
        offset=offset,
        bend=bend,
        curves=residuals.curves(queues, MEGABIT),
        queue_count=len(queues),
        resources=[*(queue.resource for queue in queues), *plain],
        bounds=list(bounds.values()),
        rows=_matrix(rows, width),
        limits=np.array([limit for _, limit in rows]),
        interior=np.array([*(column.interior for column in columns), *map(residuals.allowances.get, queues)]),
        costs=np.pad([column.cost for column in columns], (0, len(queues))),
    )


def _matrix(rows: Sequence[Row], width: int) -> sparse.csr_array:
    return sparse.csr_array(
        (
            [factor for terms, _ in rows for factor in terms.values()],
            [position for terms, _ in rows for position in terms],
            np.cumsum([0, *(len(terms) for terms, _ in rows)]),
        ),
        shape=(len(rows), width),
    )


def _tightest_resources(users: Mapping[str, Mapping[int, float]], residuals: Residuals) -> list[str]:
    """Of the resources that are used alike, only the one with least to spare can bind."""
    tightest: dict[tuple[tuple[int, float], ...], str] = {}
    for name, amounts in users.items():
        use = tuple(amounts.items())
        if use not in tightest or residuals.spare[name] < residuals.spare[tightest[use]]:
            tightest[use] = name
    return list(tightest.values())


def _tightest_bounds(places: Mapping[Queue, int], residuals: Residuals) -> dict[tuple[int, ...], int]:
    """Likewise of the bounds that count the same queues."""
    tightest: dict[tuple[int, ...], int] = {}
    for bound, budget in enumerate(residuals.budgets):
        counted = tuple(sorted(places[queue] for queue in budget.queues if queue in places))
        if counted and (counted not in tightest or budget.left < residuals.budgets[tightest[counted]].left):
            tightest[counted] = bound
    return tightest
