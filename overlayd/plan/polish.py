"""Newton's method on the optimality conditions, until every flow is accurate at its own scale.

A conic solver stops on the gap in total utility. Between a flow of kbit/s and one of Gbit/s, shares of
that total can differ by fifty decades, so the lesser flow would be left anywhere. Here the barrier keeps
falling until each constraint is either tight or has a price that none of its flows would notice.
Constraints that are already tight stay a fixed fraction from their limit, which keeps the linear
systems solvable and the result strictly feasible.
"""

import numpy as np
from numpy.typing import NDArray

from overlayd.plan.newton import NewtonSystem
from overlayd.plan.program import Program, SolverError, Vector

_LEAST_SLACK = 1e-10
_TOLERANCE = 1e-8
_BARRIER_CUT = 0.1
_TO_BOUNDARY = 0.99
_RETREAT = 1e-3
_MAX_STEPS = 3000


def polish(program: Program, estimate: tuple[Vector, Vector] | None) -> tuple[Vector, Vector]:
    """The optimal extra rates and the price of each row, starting from an estimate of both if any."""
    path = _CentralPath(program, estimate)
    for _ in range(_MAX_STEPS):
        imbalance = path.imbalance()
        if path.is_decided():
            if imbalance < _TOLERANCE:
                return path.extra, np.where(path.at_limit(), path.prices, 0.0)
        elif imbalance < 0.3 and path.is_centred():
            path.barrier *= _BARRIER_CUT
        path.step()
    raise SolverError(f"the solver did not converge in {_MAX_STEPS} steps")


class _CentralPath:
    """A strictly feasible point and its prices, drawn towards `slack * price == barrier` in each row."""

    def __init__(self, program: Program, estimate: tuple[Vector, Vector] | None) -> None:
        self._program = program
        self._magnitudes = abs(program.rows)
        self._system = NewtonSystem(program.rows, len(program.links))
        self.extra, prices, share = program.interior, np.zeros(len(program.limits)), 1.0
        if estimate is not None:
            # Newton steps stall on the boundary, so start a little way back inside.
            inside = (1 - _RETREAT) * estimate[0] + _RETREAT * program.interior
            if np.all(program.rows @ inside < program.limits):
                self.extra, prices, share = inside, np.maximum(estimate[1], 0.0), _RETREAT
        self._slack = program.limits - program.rows @ self.extra
        self.barrier = share * float(np.max(self.extra * program.marginals(self.extra)))
        self.prices = np.maximum(prices, self.barrier / self._slack)

    def imbalance(self) -> float:
        """The worst mismatch, as a fraction, of a flow's marginal and cost or a row's use and limit."""
        unpaid = np.abs(self._surplus()) / self._price_scales()
        # Limits are held more tightly than prices.
        unaccounted = 100 * np.abs(self._drift()) / self._row_sizes()
        return float(max(unpaid.max(), unaccounted.max()))

    def at_limit(self) -> NDArray[np.bool_]:
        return np.asarray(self._slack < 10 * _LEAST_SLACK * self._row_sizes())

    def is_decided(self) -> bool:
        """Whether each row is at its limit, or costs too little for any of its flows to notice."""
        rows = self._program.rows
        least_scale = np.minimum.reduceat(self._price_scales()[rows.indices], rows.indptr[:-1])
        return bool(np.all(self.at_limit() | (self.prices < _TOLERANCE * least_scale)))

    def is_centred(self) -> bool:
        ratios = self._slack * self.prices / self._targets()
        return bool(ratios.min() > 0.1 and ratios.max() < 5)

    def step(self) -> None:
        program = self._program
        rates = program.offset + self.extra
        off_target = self._targets() / self.prices - self._slack
        move, reprice = self._system.solve(
            program.bend * program.marginals(self.extra) / rates,
            self._slack / self.prices,
            self._surplus(),
            self._drift() - off_target,
        )
        release = off_target - self._slack * reprice / self.prices
        # A steep marginal is only linear close by: let it grow by a bounded factor in one step.
        trusted = rates * -np.expm1(-2 / program.bend)
        fastest = max(np.max(-release / self._slack), np.max(-reprice / self.prices), np.max(-move / trusted))
        length = _TO_BOUNDARY / max(fastest, _TO_BOUNDARY)
        self.extra = self.extra + length * move
        self._slack = self._slack + length * release
        self.prices = self.prices + length * reprice

    def _surplus(self) -> Vector:
        surplus: Vector = self._program.marginals(self.extra) - self._program.rows.T @ self.prices
        return surplus

    def _drift(self) -> Vector:
        """Slack is stepped on its own so that rounding cannot turn it negative; this is how far it strays."""
        drift: Vector = self._program.limits - self._program.rows @ self.extra - self._slack
        return drift

    def _price_scales(self) -> Vector:
        scales: Vector = self._program.marginals(self.extra) + self._magnitudes.T @ self.prices
        return scales

    def _row_sizes(self) -> Vector:
        """The size of the terms in each row, beside which its slack is large or small."""
        sizes: Vector = self._magnitudes @ self.extra + self._program.limits
        sizes[-len(self.extra) :] = 1e-3 * self._program.interior
        return sizes

    def _targets(self) -> Vector:
        return np.asarray(np.maximum(self.barrier, _LEAST_SLACK * self._row_sizes() * self.prices))
