"""Solves a program with Clarabel, which is accurate for the flows that dominate the total utility."""

from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from overlayd.solver.program.program import Program
from overlayd.solver.program.queues import Vector

_MAX_ITERATIONS = 100
# Power cones degenerate as the bend nears 1, where the logarithm is as good an estimate.
_NEARLY_LOGARITHMIC = 1e-3


def conic_estimate(program: Program) -> tuple[Vector, Vector] | None:
    """Extra rates and a price for each row, or None if Clarabel did not get near the optimum.

    Rates are scaled to 1 at the interior point, each row to a largest entry of 1, and the
    objective to a largest term of 1. Each flow adds one unknown: its utility, bounded by a cone.
    """
    count, reference = len(program.interior), program.term_rates(program.interior)
    if not np.array_equal(program.owners, np.arange(count)):
        return None  # Not every unknown has one utility. Newton's method then starts from the interior.
    worth = reference * program.term_marginals(program.interior)
    rows = program.rows @ sparse.diags(program.interior)
    row_scale = np.maximum(abs(rows).max(axis=1).toarray().ravel(), program.limits)
    rows = sparse.hstack([sparse.diags(1 / row_scale) @ rows, sparse.csr_array((len(row_scale), count))])

    cone_rows = sparse.dok_array((3 * count, 2 * count))
    cone_limits = np.zeros(3 * count)
    costs = np.zeros(2 * count)
    cones = [clarabel.NonnegativeConeT(len(row_scale))]
    for flow, (bend, share) in enumerate(zip(program.bend, worth / worth.max(), strict=True)):
        cone, places, factor = _utility_cone(bend)
        rate, utility, one = (3 * flow + place for place in places)
        cones.append(cone)
        cone_rows[rate, flow] = -program.interior[flow] / reference[flow]
        cone_limits[rate] = program.offset[flow] / reference[flow]
        cone_rows[utility, count + flow] = -1.0
        cone_limits[one] = 1.0
        costs[count + flow] = -share * factor

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_iter = _MAX_ITERATIONS
    result = clarabel.DefaultSolver(
        sparse.csc_matrix((2 * count, 2 * count)),
        costs,
        sparse.csc_matrix(sparse.vstack([rows, cone_rows])),
        np.concatenate([program.limits / row_scale, cone_limits]),
        cones,
        settings,
    ).solve()
    if result.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
        return None
    prices = np.array(result.z[: len(row_scale)]) * worth.max() / row_scale
    return np.array(result.x[:count]) * program.interior, prices


def _utility_cone(bend: float) -> tuple[Any, tuple[int, int, int], float]:
    """The cone; the places in it of the rate u, the unknown t and the constant 1; and t's factor."""
    if abs(bend - 1) < _NEARLY_LOGARITHMIC:
        return clarabel.ExponentialConeT(), (2, 0, 1), 1.0  # t <= ln u
    if bend < 1:
        return clarabel.PowerConeT(1 - bend), (0, 2, 1), 1 / (1 - bend)  # t <= u ** (1 - bend)
    return clarabel.PowerConeT(1 / bend), (1, 0, 2), 1 / (1 - bend)  # t >= u ** (1 - bend)
