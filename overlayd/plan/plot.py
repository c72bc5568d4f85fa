"""Draws a run's rates against the optimum. matplotlib is optional, and is imported only to draw."""

from __future__ import annotations

import importlib.util
import os
import warnings
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from overlayd.model.errors import InputError
from overlayd.model.quantities import MEGABIT
from overlayd.model.scenario import Scenario
from overlayd.model.timeline import phases
from overlayd.plan.measures import efficiency
from overlayd.plan.solver import solve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Sample = tuple[float, Mapping[str, float]]

_SUFFIXES = (".png", ".svg", ".pdf")
_MAX_FLOWS_DRAWN = 10
_MAX_LABEL_CHARACTERS = 30
_SETTLED_PERCENT = 99
# Optimal rates that differ by more than this factor go on a logarithmic axis.
_WIDE_RANGE = 50


def check_plot_target(path: Path | str) -> None:
    """Raise `InputError` now, before a long run, if a plot could not be written there."""
    path = Path(path)
    if importlib.util.find_spec("matplotlib") is None:
        raise InputError(
            f"{path}: plots need matplotlib; install the 'plot' extra: pip install 'overlayd[plot]'"
        )
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: a plot's name must end in one of {', '.join(_SUFFIXES)}")
    try:
        if path.is_dir():
            raise InputError(f"{path}: is a directory, not a file")
        if not path.parent.is_dir():
            raise InputError(f"{path}: the folder {path.parent} does not exist")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise InputError(f"{path}: cannot be written: permission denied")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def plot_rates(scenario: Scenario, samples: Sequence[Sample], path: Path | str) -> None:
    """Write rates over time, each phase's optimum, and the efficiency. Samples are in time order."""
    check_plot_target(path)
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    optima = _optimum_at_each(scenario, samples)
    # Names are text, even with dollar signs in them; one that the font lacks is no reason for noise.
    with rc_context({"text.parse_math": False, "text.usetex": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(10, 6.5), layout="constrained")
        above, below = figure.subplots(2, sharex=True, height_ratios=(3, 1))
        _draw_rates(above, samples, optima)
        _draw_efficiency(below, scenario, samples, optima)
        try:
            figure.savefig(path, dpi=120)
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _optimum_at_each(scenario: Scenario, samples: Sequence[Sample]) -> list[dict[str, float]]:
    end = samples[-1][0] if samples else 0.0
    starts, optima = [], []
    for start, situation in takewhile(lambda phase: phase[0] <= end, phases(scenario)):
        starts.append(start)
        optima.append(solve(scenario, situation).rates)
    return [optima[bisect_right(starts, time) - 1] for time, _ in samples]


def _draw_rates(axes: Axes, samples: Sequence[Sample], optima: Sequence[Mapping[str, float]]) -> None:
    from matplotlib.ticker import NullFormatter, StrMethodFormatter

    times = [time for time, _ in samples]
    peaks: dict[str, float] = {}
    for optimum in {id(optimum): optimum for optimum in optima}.values():
        peaks |= {name: max(rate, peaks.get(name, 0.0)) for name, rate in optimum.items()}
    drawn = _spread(peaks)
    lines = []
    for position, name in enumerate(drawn):
        colour = f"C{position}"
        # Flows often share a rate; drawing each thinner than the last keeps them all in sight.
        width = 3.5 - 2.5 * position / max(len(drawn) - 1, 1)
        reached = [rates.get(name, np.nan) / MEGABIT for _, rates in samples]
        best = [optimum.get(name, np.nan) / MEGABIT for optimum in optima]
        lines += axes.plot(times, reached, color=colour, linewidth=width, drawstyle="steps-post")
        axes.plot(times, best, color=colour, linewidth=1, linestyle="--", drawstyle="steps-post")
    lines += axes.plot([], [], color="black", linewidth=1, linestyle="--")
    labels = [*map(_shortened, drawn), "optimum"]
    axes.legend(lines, labels, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)

    if drawn and max(peaks.values()) > _WIDE_RANGE * min(peaks.values()):
        axes.set_yscale("log", nonpositive="mask")
        axes.set_ylim(bottom=max(min(peaks.values()) / 5, 1.0) / MEGABIT)
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_ylim(bottom=0)
    chosen = (
        f"{len(drawn)} of {len(peaks):,} flows, from slowest to fastest"
        if len(drawn) < len(peaks)
        else "flows"
    )
    axes.set(title=f"Rates of {chosen}", ylabel="Rate (Mbit/s)")
    axes.grid(alpha=0.3)


def _draw_efficiency(
    axes: Axes, scenario: Scenario, samples: Sequence[Sample], optima: Sequence[Mapping[str, float]]
) -> None:
    percentages = [
        100 * efficiency(scenario, rates, optimum)
        for (_, rates), optimum in zip(samples, optima, strict=True)
    ]
    times = [time for time, _ in samples]
    axes.plot(times, percentages, color="black", drawstyle="steps-post", label="all flows")
    axes.axhline(_SETTLED_PERCENT, color="grey", linewidth=1, linestyle=":", label=f"{_SETTLED_PERCENT}%")
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    axes.set(xlabel="Time (s)", ylabel="Efficiency (%)", ylim=(0, 110))
    axes.grid(alpha=0.3)


def _spread(peaks: Mapping[str, float]) -> list[str]:
    """All the flows if they are few, or else some at evenly spaced ranks of optimal rate."""
    if len(peaks) <= _MAX_FLOWS_DRAWN:
        return list(peaks)
    ranked = sorted(peaks, key=peaks.__getitem__)
    return [ranked[round(rank)] for rank in np.linspace(0, len(ranked) - 1, _MAX_FLOWS_DRAWN)]


def _shortened(name: str) -> str:
    return name if len(name) <= _MAX_LABEL_CHARACTERS else name[: _MAX_LABEL_CHARACTERS - 3] + "..."
