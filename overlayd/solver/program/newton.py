"""The sparse linear system behind each Newton step."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from overlayd.solver.errors import SolverError
from overlayd.solver.program.queues import Vector


class NewtonSystem:
    """Solves `[[diag(curvature), rows.T], [rows, -diag(give)]]` for a change of rates and of prices.

    The rows after the links, which bound one flow or tie it to its parent, are folded into the first
    block. That gives every flow a pivot on the scale of the prices it pays, even a parent whose own
    curvature is negligible, so the rest factors stably in any order. Link rows stay apart, because a
    busy link would make the block dense. Delay bounds count as links here.
    """

    def __init__(self, rows: sparse.csr_array, link_count: int) -> None:
        self._link_count = link_count
        self._use(rows)
        # The pattern never changes, so the order that keeps the factors sparse is found once.
        pattern = self._matrix(np.ones(rows.shape[1]), np.ones(rows.shape[0]))
        self._order = np.argsort(_factor(pattern, "MMD_AT_PLUS_A").perm_c)

    def solve(
        self, rows: sparse.csr_array, curvature: Vector, give: Vector, top: Vector, bottom: Vector
    ) -> tuple[Vector, Vector]:
        if rows is not self._rows:
            self._use(rows)
        factors = _factor(self._matrix(curvature, give)[self._order][:, self._order], "NATURAL")
        move, reprice = self._substitute(factors, give, top, bottom)
        # Solving again for what is left over wins back the digits that tight rows cost.
        top = top - curvature * move - self._rows.T @ reprice
        bottom = bottom - self._rows @ move + give * reprice
        more_move, more_reprice = self._substitute(factors, give, top, bottom)
        return move + more_move, reprice + more_reprice

    def _use(self, rows: sparse.csr_array) -> None:
        self._rows = rows
        self._links, self._local = rows[: self._link_count], rows[self._link_count :]

    def _matrix(self, curvature: Vector, give: Vector) -> sparse.csc_matrix:
        link_give, local_give = np.split(give, [self._link_count])
        block = sparse.diags(curvature) + self._local.T @ sparse.diags(1 / local_give) @ self._local
        if not self._link_count:
            return sparse.csc_matrix(block)
        return sparse.csc_matrix(
            sparse.bmat([[block, self._links.T], [self._links, sparse.diags(-link_give)]])
        )

    def _substitute(
        self, factors: SuperLU, give: Vector, top: Vector, bottom: Vector
    ) -> tuple[Vector, Vector]:
        link_bottom, local_bottom = np.split(bottom, [self._link_count])
        local_give = give[self._link_count :]
        wanted = np.concatenate([top + self._local.T @ (local_bottom / local_give), link_bottom])
        solution = np.empty_like(wanted)
        solution[self._order] = factors.solve(wanted[self._order])
        move, link_reprice = np.split(solution, [len(top)])
        return move, np.concatenate([link_reprice, (self._local @ move - local_bottom) / local_give])


def _factor(matrix: sparse.csc_matrix, order: str) -> SuperLU:
    """Pivots stay on the diagonal, so the result does not depend on the scale of any flow."""
    try:
        return splu(matrix, order, diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise SolverError(f"the solver met a system that it cannot solve: {error}") from None
