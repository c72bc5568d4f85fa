"""Finds the step at which the classic controller settles soonest."""

from collections.abc import Callable
from typing import NamedTuple

from benchmarks.run import Run

CENTRE_STEP = 1e-3
NOTCHES_PER_OCTAVE = 4


class Effort(NamedTuple):
    # The first grid doubles and halves the centre step this many times.
    octaves: int
    # How many times the grid is then made twice as fine around the best step; at most 2.
    refinements: int
    # Virtual seconds for every step, and for the most promising ones.
    trial: float
    horizon: float
    finalists: int


def effort_for(hosts: int) -> Effort:
    """Classic never goes quiet, so a virtual second costs CPU time in proportion to the hosts."""
    if hosts < 50:
        return Effort(octaves=4, refinements=2, trial=4, horizon=60, finalists=3)
    if hosts < 500:
        return Effort(octaves=1, refinements=2, trial=4, horizon=60, finalists=2)
    return Effort(octaves=1, refinements=1, trial=3, horizon=20, finalists=1)


def best_run(start: Callable[[float], Run], effort: Effort, advance: Callable[[Run, float], None]) -> Run:
    """`start` makes a run with the given step, and `advance` takes a run to a horizon."""
    runs: dict[int, Run] = {}

    def ranking() -> list[int]:
        return sorted(runs, key=lambda notch: (runs[notch].settling_time, -runs[notch].final_efficiency))

    def attempt(notch: int, horizon: float) -> None:
        if notch not in runs:
            runs[notch] = start(float(f"{CENTRE_STEP * 2 ** (notch / NOTCHES_PER_OCTAVE):.3g}"))
        # A run that is unsettled when another had settled cannot win.
        advance(runs[notch], min(horizon, effort.horizon, *(run.settling_time for run in runs.values())))

    for octave in sorted(range(-effort.octaves, effort.octaves + 1), key=abs):
        attempt(octave * NOTCHES_PER_OCTAVE, effort.trial)
    for refinement in range(effort.refinements + 1):
        stride = NOTCHES_PER_OCTAVE >> refinement
        # Climbs until the best step has a worse one on each side, beyond the first grid if need be.
        while untried := {ranking()[0] - stride, ranking()[0] + stride} - runs.keys():
            attempt(max(untried), effort.trial)
    finalists = ranking()[: effort.finalists]
    for notch in finalists:
        attempt(notch, effort.horizon)
    return runs[next(notch for notch in ranking() if notch in finalists)]
