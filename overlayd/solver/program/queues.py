"""Degradations turned inside out: the load that a link can take for each amount of degradation.

A bound is a sum of degradations, which rise without limit near capacity. With the degradations
themselves as unknowns a bound is linear, and what a link can carry is concave and has no pole.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from overlayd.config.degradation import DEFAULT_PACKET_SIZE, Degradation

Vector = NDArray[np.float64]


class Queue(NamedTuple):
    """One way in which a resource degrades. All bounds that count it share it."""

    resource: str
    degradation: Degradation


class Curves:
    """For some queues, what is added to the load and to the degradation above a given base load.

    A load `e` added within a `gap` to capacity adds `-ln(1 - e / gap)` to the `log` kind, and
    `steady * e + knee * e / (gap - e)` to the other two. Loads are in units of `unit` bit/s.
    """

    def __init__(
        self, queues: Sequence[Queue], bases: Sequence[float], capacities: Sequence[float], unit: float = 1.0
    ) -> None:
        kinds = [queue.degradation for queue in queues]
        gaps = np.array(capacities, dtype=float) - np.array(bases, dtype=float)
        steady, knee = np.array(list(map(_shape, kinds, capacities))).reshape(-1, 2).T
        self._is_log = np.array([kind.kind == "log" for kind in kinds], dtype=bool)
        self._gap = gaps / unit
        self._steady = steady * unit
        self._knee = knee * np.array(capacities) / gaps

    def degradation(self, load: Vector) -> Vector:
        """Infinite from capacity on. The last axis runs over the queues."""
        with np.errstate(divide="ignore"):
            odds = load / np.maximum(self._gap - load, 0.0)
        return np.asarray(np.where(self._is_log, np.log1p(odds), self._steady * load + self._knee * odds))

    def load(self, degradation: Vector) -> tuple[Vector, Vector, Vector]:
        """The inverse of `degradation`, its slope, and minus its second derivative."""
        gap, knee, linear = self._gap, self._knee, self._steady * self._gap
        # Both roots are written so that no nearly equal numbers are subtracted.
        root = np.sqrt((linear - degradation) ** 2 + knee * (knee + 2 * (linear + degradation)))
        used = 2 * degradation / (linear + knee + degradation + root)
        middle = knee + degradation - linear
        wide = root + np.abs(middle)
        left = np.where(middle >= 0, 2 * knee / wide, wide / (2 * np.where(middle >= 0, 1.0, linear)))
        slope = gap / (linear + knee / left**2)
        bend = 2 * knee * gap * (slope / (gap * left)) ** 3
        log_slope = gap * np.exp(-degradation)
        return (
            gap * np.where(self._is_log, -np.expm1(-degradation), used),
            np.where(self._is_log, log_slope, slope),
            np.where(self._is_log, log_slope, bend),
        )


def _shape(degradation: Degradation, capacity: float) -> tuple[float, float]:
    """`steady` and `knee` of an empty link."""
    if degradation.kind == "log":
        return 0.0, 1.0
    if degradation.mean_on is not None and degradation.mean_off is not None:
        off_share = degradation.mean_off / (degradation.mean_on + degradation.mean_off)
        return degradation.mean_on * off_share, capacity * degradation.mean_off * off_share
    return 0.0, 8 * (degradation.packet_size or DEFAULT_PACKET_SIZE) / capacity
