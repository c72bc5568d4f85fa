"""Admits whole consumers greedily at given rates, for many candidate rates at once."""

import numpy as np

from overlayd.solver.admission.topic_arrays import Classes, Indices
from overlayd.solver.program.queues import Vector

# What fits exactly on paper must fit in floats.
SLOP = 1e-13
_FREE = 1e-150
# After the classes that fit whole, so many more may each take part of what is left.
_PARTIAL_CLASSES = 3


class _Runs:
    """Stretches of neighbouring classes that have the same key. Arrays have one row per candidate."""

    def __init__(self, *keys: Indices) -> None:
        is_first = np.any([np.diff(key, prepend=-1) != 0 for key in keys], axis=0)
        self.starts = np.flatnonzero(is_first)
        self.of = np.cumsum(is_first) - 1
        self._places = np.arange(len(is_first))

    def total(self, values: Vector) -> Vector:
        return np.add.reduceat(values, self.starts, axis=1)

    def best(self, values: Vector) -> Indices:
        is_best = values == np.maximum.reduceat(values, self.starts, axis=1)[:, self.of]
        return np.maximum.reduceat(is_best * self._places, self.starts, axis=1)


class Admission:
    """At each host, classes go in by utility per unit of CPU. `hosts` are in the order of the classes."""

    def __init__(self, classes: Classes) -> None:
        self._classes = classes
        self._hosts = _Runs(classes.host)
        # A branch is a topic's classes at one host, which share its entry cost.
        self._branches = _Runs(classes.host, classes.topic)
        self.hosts = classes.host[self._hosts.starts]

    def admit(self, rates: Vector, sizes: Vector, room: Vector) -> tuple[Vector, Vector]:
        """Each class's count and each candidate's utility. `rates` are by class, and `room` by host."""
        classes, hosts, branches = self._classes, self._hosts, self._branches
        worth = classes.worth(np.where(rates > 0, rates, 1.0))
        sizes = np.where((rates > 0) & (worth > 0), sizes, 0.0)
        each, entry = np.maximum(classes.cost * rates, _FREE), classes.entry * rates
        room = np.maximum(room * (1 + SLOP), _FREE * 1e50)
        counts = sizes * self._fit_whole(worth, sizes, each, entry, room)
        rows = np.arange(len(rates))[:, None]
        for _ in range(_PARTIAL_CLASSES):
            is_open = (branches.total(counts) > 0)[:, branches.of]
            paid = (entry * is_open)[:, branches.starts]
            used = counts * each
            used[:, branches.starts] += paid
            left = (room - hosts.total(used))[:, hosts.of] - entry * ~is_open
            more = np.clip(np.floor(left / each), 0.0, sizes - counts)
            if not more.any():
                break
            chosen = hosts.best(more * worth)
            counts[rows, chosen] += more[rows, chosen]
        return counts, np.sum(counts * worth, axis=1)

    def _fit_whole(self, worth: Vector, sizes: Vector, each: Vector, entry: Vector, room: Vector) -> Vector:
        """1 for the classes that come before the first one that does not fit whole."""
        hosts, branches = self._hosts, self._branches
        rows = np.arange(len(worth))[:, None]
        gains, costs = sizes * worth, sizes * each
        ratios = gains / np.maximum(costs, _FREE)
        # A branch's best class pays the entry cost, and is ranked with it: alone, or with the whole branch.
        leaders = branches.best(ratios)
        entries = entry[:, branches.starts] * (gains[rows, leaders] > 0)
        together = branches.total(gains) / (branches.total(costs) + entries + _FREE)
        costs[rows, leaders] += entries
        opening = np.maximum(together, gains[rows, leaders] / (costs[rows, leaders] + _FREE))
        ratios = np.minimum(ratios, opening[:, branches.of] * (1 - 1e-6))
        ratios[rows, leaders] = opening
        # One sort orders every host's classes, and leaves the hosts where they are.
        order = np.argsort(2000.0 * hosts.of - np.log(np.maximum(ratios, 1e-300)), axis=1, kind="stable")
        parts = np.minimum(costs / room[:, hosts.of], 2.0)[rows, order]
        running = np.cumsum(parts, axis=1)
        fits = np.empty_like(costs)
        # The margin covers the rounding of the running sum. A class that just fits goes in as a partial one.
        fits[rows, order] = running - (running - parts)[:, hosts.starts][:, hosts.of] < 1 - 1e-9
        return fits
