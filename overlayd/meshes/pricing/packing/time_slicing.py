"""Runs a long search a little at a time, between a host's other work."""

from collections.abc import Callable
from math import inf

from overlayd.meshes.pricing.packing.packer import Work

# What a unit of the packer's work takes in CPython on a modest server core, and the length of a slice.
WORK_TIME = 1.5e-7
SLICE = 0.008


class Slices:
    """After each slice it rests for as long as that is reckoned to have taken, so virtual time passes too."""

    def __init__(self, next_work: Callable[[float], Work | None]) -> None:
        self._next_work = next_work
        self._work: Work | None = None
        self._free_at = -inf

    def run(self, now: float) -> float:
        """Returns when to run again."""
        if now < self._free_at:
            return self._free_at
        spent = 0.0
        while spent < SLICE:
            work = self._work = self._work or self._next_work(now)
            if work is None:
                break
            units = next(work, None)
            if units is None:
                self._work = None
            else:
                spent += units * WORK_TIME
        self._free_at = now + spent
        return self._free_at if spent else inf
