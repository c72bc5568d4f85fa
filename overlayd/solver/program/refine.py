"""Newton's method on the optimality conditions, until every flow is accurate at its own scale.

A conic solver stops on the gap in total utility. Between a flow of kbit/s and one of Gbit/s, shares of
that total can differ by fifty decades, so the lesser flow would be left anywhere. Here the barrier keeps
falling until each constraint is either tight or has a price that none of its flows would notice.
Constraints that are already tight stay a fixed fraction from their limit, which keeps the linear
systems solvable and the result strictly feasible.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from overlayd.solver.errors import SolverError
from overlayd.solver.program.newton import NewtonSystem
from overlayd.solver.program.program import Program
from overlayd.solver.program.queues import Vector

_LEAST_SLACK = 1e-10
_TOLERANCE = 1e-8
_BARRIER_CUT = 0.1
_TO_BOUNDARY = 0.99
_RETREAT = 1e-3
_MAX_STEPS = 3000
# A queue's curve is only straight close by, so one step takes away at most this part of its degradation.
_QUEUE_TRUST = 0.5


def refine(program: Program, estimate: tuple[Vector, Vector] | None) -> tuple[Vector, Vector]:
    """The optimal unknowns and the price of each row, starting from an estimate of both if any."""
    path = _CentralPath(program, estimate)
    for _ in range(_MAX_STEPS):
        imbalance = path.imbalance()
        if path.is_decided():
            if imbalance < _TOLERANCE:
                return path.point.extra, np.where(path.at_limit(), path.prices, 0.0)
        elif imbalance < 0.3 and path.is_centred():
            path.barrier *= _BARRIER_CUT
        path.step()
    raise SolverError(f"the solver did not converge in {_MAX_STEPS} steps")


class _Point:
    """The program as it looks from one value of its unknowns."""

    def __init__(self, program: Program, extra: Vector) -> None:
        self.extra = extra
        self.queues = slice(len(extra) - program.queue_count, None)
        self.carried, slopes, self.bends = program.curves.load(extra[self.queues])
        self.marginals = program.by_column(program.term_marginals(extra))
        limits = np.concatenate([self.carried, program.limits[program.queue_count :]])
        self.slack = limits - program.rows @ extra
        self.rows = program.rows
        if program.queue_count:
            places = np.arange(program.queue_count)
            self.rows = self.rows - sparse.csr_array(
                (slopes, (places, places + self.queues.start)), self.rows.shape
            )
        self.magnitudes = abs(self.rows)
        # The size of the terms in each row, beside which its slack is large or small.
        self.sizes: Vector = self.magnitudes @ extra + limits
        self.sizes[-len(extra) :] = 1e-3 * program.interior


class _CentralPath:
    """A strictly feasible point and its prices, drawn towards `slack * price == barrier` in each row."""

    def __init__(self, program: Program, estimate: tuple[Vector, Vector] | None) -> None:
        self._program = program
        self.point, prices, share = _Point(program, program.interior), np.zeros(len(program.limits)), 1.0
        self._system = NewtonSystem(_pattern(program), len(program.resources) + len(program.bounds))
        if estimate is not None:
            # Newton steps stall on the boundary, so start a little way back inside.
            inside = _Point(program, (1 - _RETREAT) * estimate[0] + _RETREAT * program.interior)
            if np.all(inside.slack > 0):
                self.point, prices, share = inside, np.maximum(estimate[1], 0.0), _RETREAT
        self._slack = self.point.slack
        self.barrier = share * float(np.max(self.point.extra * self.point.marginals))
        self.prices = np.maximum(prices, self.barrier / self._slack)

    def imbalance(self) -> float:
        """The worst mismatch, as a fraction, of a flow's marginal and cost or a row's use and limit."""
        unpaid = np.abs(self._surplus()) / self._price_scales()
        # Limits are held more tightly than prices.
        unaccounted = 100 * np.abs(self._drift()) / self.point.sizes
        return float(max(unpaid.max(), unaccounted.max()))

    def at_limit(self) -> NDArray[np.bool_]:
        return np.asarray(self._slack < 10 * _LEAST_SLACK * self.point.sizes)

    def is_decided(self) -> bool:
        """Whether each row is at its limit, or costs too little for any of its flows to notice."""
        return bool(np.all(self.at_limit() | (self.prices < _TOLERANCE * self._least(self._price_scales()))))

    def is_centred(self) -> bool:
        ratios = self._slack * self.prices / self._targets()
        return bool(ratios.min() > 0.1 and ratios.max() < 5)

    def step(self) -> None:
        program, point = self._program, self.point
        rates = program.term_rates(point.extra)
        curvature = program.by_column(program.bend * program.term_marginals(point.extra) / rates)
        curvature[point.queues] = self.prices[: program.queue_count] * point.bends
        off_target = self._targets() / self.prices - self._slack
        move, reprice = self._system.solve(
            point.rows, curvature, self._slack / self.prices, self._surplus(), self._drift() - off_target
        )
        release = off_target - self._slack * reprice / self.prices
        # A steep marginal is only linear close by: let it grow by a bounded factor in one step.
        trusted = rates * -np.expm1(-2 / program.bend)
        fastest = max(
            np.max(-release / self._slack),
            np.max(-reprice / self.prices),
            np.max(-move[program.owners] / trusted),
            np.max(-move[point.queues] / (_QUEUE_TRUST * point.extra[point.queues]), initial=0.0),
        )
        length = _TO_BOUNDARY / max(fastest, _TO_BOUNDARY)
        self.point = _Point(program, point.extra + length * move)
        self._slack = self._slack + length * release
        self.prices = self.prices + length * reprice

    def _surplus(self) -> Vector:
        surplus: Vector = self.point.marginals - self.point.rows.T @ self.prices
        return surplus

    def _drift(self) -> Vector:
        """Slack is stepped on its own so that rounding cannot turn it negative; this is how far it strays."""
        drift: Vector = self.point.slack - self._slack
        return drift

    def _price_scales(self) -> Vector:
        point = self.point
        scales: Vector = point.marginals + point.magnitudes.T @ self.prices
        if count := self._program.queue_count:
            # A degradation has no utility, so its price is judged by the worth of the load that it allows.
            scales[point.queues] += self._least(scales)[:count] * point.carried / point.extra[point.queues]
        return scales

    def _least(self, scales: Vector) -> Vector:
        """For each row, the lowest price that would match the scale of one of its unknowns."""
        rows = self._program.rows
        return np.asarray(np.minimum.reduceat(scales[rows.indices] / np.abs(rows.data), rows.indptr[:-1]))

    def _targets(self) -> Vector:
        return np.asarray(np.maximum(self.barrier, _LEAST_SLACK * self.point.sizes * self.prices))


def _pattern(program: Program) -> sparse.csr_array:
    """Ones wherever the rows can have an entry."""
    height, width = program.rows.shape
    count = program.queue_count
    slopes = sparse.csr_array(
        (np.ones(count), (np.arange(count), np.arange(width - count, width))), (height, width)
    )
    return sparse.csr_array(abs(program.rows).sign() + slopes)
