"""Solves a program that has unknowns without a utility, as a series of linear programs for HiGHS.

Each utility and each queue's curve becomes straight pieces, which are finest around the last solution and
get finer with every round. So a round never does worse than the one before, unless rows were added.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import linprog

from overlayd.solver.errors import Infeasible, SolverError
from overlayd.solver.program.program import Program
from overlayd.solver.program.queues import Vector

_COARSEST, _FINEST, _REFINEMENT = 1e-2, 1e-6, 20
# Each piece is so many times as long as its neighbour nearer the centre, out to e ** _REACH times the centre.
_GROWTH, _REACH = 2.5, 7.0
# As parts of the interior point: the least centre of a utility and of a queue, and the least unit.
_LEAST_CENTRE, _LEAST_QUEUE, _LEAST_UNIT = 1e-9, 1e-4, 1e-3
# HiGHS's tolerances are absolute, so the objective is scaled until its largest part is this.
_OBJECTIVE = 1e4
# It then cannot tell a change of less than this part of that from none.
_RESOLUTION = 1e-10
_STEEPEST = 1e9
_INFEASIBLE = 2


class _Pieces(NamedTuple):
    """For each: its column, its length, and the utility and the queue's load that a unit of it adds."""

    columns: NDArray[np.intp]
    lengths: Vector
    gains: Vector
    carried: Vector


class Refinement:
    """The programs given to `solve` have the same columns, but may differ in their rows."""

    def __init__(self) -> None:
        self.is_exact = False
        self._spacing = _COARSEST
        self._centres: Vector | None = None

    def solve(self, program: Program) -> tuple[Vector, Vector]:
        """The unknowns, and the price of each row."""
        centres = program.interior if self._centres is None else self._centres
        units = program.interior.copy()
        units[program.owners] = np.maximum(centres, _LEAST_UNIT * units)[program.owners]
        worths = units * (program.by_column(program.term_marginals(units)) + program.costs)
        largest = worths.max() or 1.0
        extra, prices = _solve(program, _pieces(program, centres, self._spacing), units, largest / _OBJECTIVE)

        least = _LEAST_CENTRE * program.interior
        queues = slice(len(least) - program.queue_count, None)
        least[queues] = _LEAST_QUEUE * program.interior[queues]
        self._centres = np.maximum(extra, np.maximum(centres * np.exp(-_REACH), least))
        moves = np.abs(np.log(program.term_rates(self._centres) / program.term_rates(centres)))
        is_noticed = np.abs(self._centres - centres)[program.owners] > _FINEST * units[program.owners]
        is_noticed &= np.minimum(moves, 1) * worths[program.owners] > _RESOLUTION * largest
        moved = moves[is_noticed].max(initial=0.0)
        is_straight = not len(program.owners) and not program.queue_count
        self.is_exact = is_straight or (self._spacing <= _FINEST and moved <= _REFINEMENT * _FINEST)
        self._spacing = min(max(self._spacing / _REFINEMENT, moved / _REFINEMENT**2, _FINEST), _COARSEST)
        return extra, prices


def _pieces(program: Program, centres: Vector, spacing: float) -> _Pieces:
    """A column that is straight already has only the last, endless piece."""
    steps = np.geomspace(spacing, _REACH, int(np.ceil(np.log(_REACH / spacing) / np.log(_GROWTH))) + 1)
    # A utility bends on the scale of its whole rate, of which the unknown may be a small part.
    offsets = np.full(len(centres), np.inf)
    np.minimum.at(offsets, program.owners, program.offset)
    is_curved, queues = np.isfinite(offsets), slice(len(centres) - program.queue_count, None)
    offsets[~is_curved], is_curved[queues] = 0.0, True
    factors = [0.0, *np.exp([*-steps[::-1], 0.0, *steps])]
    knots = np.maximum(np.outer(factors, offsets + centres) - offsets, 0.0)
    lengths = np.diff(knots, axis=0)
    gains = np.array([program.by_column(program.term_marginals(x)) for x in knots[:-1] + lengths / 2])
    carried = np.zeros_like(lengths)
    carried[:, queues] = np.diff(program.curves.load(knots[:, queues])[0], axis=0) / lengths[:, queues]
    is_kept = is_curved & (lengths > 0)
    is_kept[-1], lengths[-1] = True, np.inf
    return _Pieces(
        np.nonzero(is_kept)[1], lengths[is_kept], (gains - program.costs)[is_kept], carried[is_kept]
    )


def _solve(program: Program, pieces: _Pieces, units: Vector, scale: float) -> tuple[Vector, Vector]:
    columns, width = pieces.columns, len(units)
    # The rows that keep unknowns positive become bounds.
    whole = program.rows[: len(program.limits) - width]
    first_queue = width - program.queue_count
    places = np.flatnonzero(columns >= first_queue)
    rows = whole[:, columns]
    rows -= sparse.csr_array((pieces.carried[places], (columns[places] - first_queue, places)), rows.shape)
    sizes = abs(whole) @ units / np.diff(whole.indptr)
    result = linprog(
        -np.minimum(pieces.gains * units[columns] / scale, _STEEPEST),
        A_ub=sparse.diags(1 / sizes) @ rows @ sparse.diags(units[columns]),
        b_ub=program.limits[: len(sizes)] / sizes,
        bounds=np.column_stack([np.zeros(len(columns)), pieces.lengths / units[columns]]),
        method="highs-ds",
    )
    if result.status == _INFEASIBLE:
        raise Infeasible("the rates that must be carried do not fit")
    if not result.success:
        raise SolverError(f"the linear program could not be solved: {result.message}")
    extra = np.bincount(columns, result.x, width) * units
    return extra, np.maximum(-result.ineqlin.marginals, 0.0) * scale / sizes
