"""Solves a program that has unknowns without a utility, as a series of linear programs for HiGHS.

Each utility and each queue's curve becomes straight pieces, which are finest around the last solution and
get finer with every round. So a round never does worse than the one before, unless rows were added.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import linprog

from overlayd.plan.errors import Infeasible, SolverError
from overlayd.plan.program import Program
from overlayd.plan.queues import Vector

_COARSEST, _FINEST, _REFINEMENT = 1e-2, 1e-6, 20
# Each piece is so many times as long as its neighbour nearer the centre, out to e ** _REACH times the centre.
_GROWTH, _REACH = 2.5, 7.0
_LEAST_CENTRE = 1e-9
# HiGHS's tolerances are absolute, so the objective is scaled until its largest part is this.
_OBJECTIVE = 1e3
_STEEPEST = 1e6
_INFEASIBLE = 2


class Refinement:
    """The programs given to `solve` have the same columns, but may differ in their rows."""

    def __init__(self) -> None:
        self.is_exact = False
        self._spacing = _COARSEST
        self._centres: Vector | None = None

    def solve(self, program: Program) -> tuple[Vector, Vector]:
        """The unknowns, and the price of each row."""
        width, queues = len(program.interior), program.queue_count
        is_curved = np.zeros(width, dtype=bool)
        is_curved[program.owners] = is_curved[width - queues :] = True
        centres = program.interior if self._centres is None else self._centres
        centres = np.where(is_curved, centres, program.interior)
        columns, lengths, gains, carried = self._pieces(program, centres, is_curved)

        height = len(program.limits) - width
        rows = program.rows[:height][:, columns]
        places = np.flatnonzero(columns >= width - queues)
        rows -= sparse.csr_array((carried[places], (columns[places] - width + queues, places)), rows.shape)
        units = centres[columns]
        rows = sparse.csr_array(rows @ sparse.diags(units))
        sizes = (
            abs(program.rows[:height]) @ centres / np.maximum(np.diff(program.rows.indptr[: height + 1]), 1)
        )
        sizes = np.where(sizes > 0, sizes, 1.0)
        worths = centres * (program.by_column(program.term_marginals(centres)) + program.costs)
        scale = (worths.max() or 1.0) / _OBJECTIVE
        objective = np.minimum(gains * units / scale, _STEEPEST * _OBJECTIVE) - program.nudges[columns]
        result = linprog(
            -objective,
            A_ub=sparse.diags(1 / sizes) @ rows,
            b_ub=program.limits[:height] / sizes,
            bounds=np.column_stack([np.zeros(len(columns)), lengths / units]),
            method="highs-ds",
        )
        if result.status == _INFEASIBLE:
            raise Infeasible("the rates that must be carried do not fit")
        if not result.success:
            raise SolverError(f"the linear program could not be solved: {result.message}")
        extra = np.bincount(columns, result.x * units, width).astype(float)
        self._move(program, centres, np.where(is_curved, extra, centres))
        return extra, np.maximum(-result.ineqlin.marginals, 0.0) * scale / sizes

    def _move(self, program: Program, centres: Vector, found: Vector) -> None:
        self._centres = np.maximum(
            found, np.maximum(centres * np.exp(-_REACH), _LEAST_CENTRE * program.interior)
        )
        # An unknown without a utility may wander among equally good values.
        moved = np.abs(np.log(self._centres / centres))[program.owners].max(initial=0.0)
        is_flat = not len(program.owners) and not program.queue_count
        self.is_exact = is_flat or (self._spacing <= _FINEST and moved <= _REFINEMENT * _FINEST)
        self._spacing = min(max(self._spacing / _REFINEMENT, moved / _REFINEMENT**2, _FINEST), _COARSEST)

    def _pieces(
        self, program: Program, centres: Vector, is_curved: NDArray[np.bool_]
    ) -> tuple[NDArray[np.intp], Vector, Vector, Vector]:
        """For each piece: its column, its length, and the utility and the load that a unit of it adds."""
        count = int(np.ceil(np.log(_REACH / self._spacing) / np.log(_GROWTH))) + 1
        steps = np.geomspace(self._spacing, _REACH, count)
        knots = np.outer([0.0, *np.exp([*-steps[::-1], 0.0, *steps])], centres)
        lengths = np.diff(knots, axis=0)
        middles = knots[:-1] + lengths / 2
        gains = np.array([program.by_column(program.term_marginals(middle)) for middle in middles])
        carried, queues = np.zeros_like(lengths), slice(len(centres) - program.queue_count, None)
        carried[:, queues] = np.diff(program.curves.load(knots[:, queues])[0], axis=0) / lengths[:, queues]
        is_kept = np.tile(is_curved, (len(lengths), 1))
        is_kept[-1], lengths[-1] = True, np.inf
        return np.nonzero(is_kept)[1], lengths[is_kept], (gains - program.costs)[is_kept], carried[is_kept]
