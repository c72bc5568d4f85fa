"""Draws a run's rates against the optimum. matplotlib is optional, and is imported only to draw."""

from __future__ import annotations

import importlib.util
import os
import warnings
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from overlayd.config.atomic_write import explained_writing
from overlayd.config.errors import InputError
from overlayd.config.quantities import MEGABIT
from overlayd.config.scenario.schema import Scenario
from overlayd.config.scenario.timeline import phases
from overlayd.solver.blocks.meshes import Spread, mesh_efficiency, mesh_loads
from overlayd.solver.quality import Services, bounds_of, efficiency, link_loads, services_in, topics_utility
from overlayd.solver.solver import Solution, solve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Rates = Mapping[str, float]
Sample = tuple[float, Rates]

_SUFFIXES = (".png", ".svg", ".pdf")
_MAX_FLOWS_DRAWN = 10
_MAX_LABEL_CHARACTERS = 30
_SETTLED_PERCENT = 99
# Optimal rates that differ by more than this factor go on a logarithmic axis.
_WIDE_RANGE = 50
_MOST_BOUND_PERCENT = 200


class _Moment(NamedTuple):
    rates: Rates
    topics: Services
    meshes: Mapping[str, Spread]
    optimum: Solution


def check_plot_target(path: Path | str) -> None:
    """Raise `InputError` now, before a long run, if a plot could not be written there."""
    path = Path(path)
    if importlib.util.find_spec("matplotlib") is None:
        raise InputError(
            f"{path}: plots need matplotlib; install the 'plot' extra: pip install 'overlayd[plot]'"
        )
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: a plot's name must end in one of {', '.join(_SUFFIXES)}")
    with explained_writing(path):
        if path.is_dir():
            raise InputError(f"{path}: is a directory, not a file")
        if not path.parent.is_dir():
            raise InputError(f"{path}: the folder {path.parent} does not exist")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise InputError(f"{path}: cannot be written: permission denied")


def plot_rates(
    scenario: Scenario,
    samples: Sequence[Sample],
    path: Path | str,
    topics: Sequence[Mapping[str, Mapping[str, Any]]] = (),
    meshes: Sequence[Mapping[str, Mapping[str, Any]]] = (),
) -> None:
    """Write rates over time, each phase's optimum, and the efficiency. Samples are in time order.

    `topics` and `meshes` are as in a state, one for each sample.
    """
    check_plot_target(path)
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    times, rates = [time for time, _ in samples], [rates for _, rates in samples]
    services = [services_in(found) for found in topics] or [{} for _ in samples]
    spreads = [_spreads_in(found) for found in meshes] or [{} for _ in samples]
    moments = list(map(_Moment, rates, services, spreads, _optimum_at_each(scenario, times)))
    has_topics, has_meshes = bool(topics and scenario.topics), bool(meshes and scenario.meshes)
    panels: list[tuple[Callable[[Axes, Scenario, Sequence[float], Sequence[_Moment]], None], float]] = []
    panels += [(partial(_draw_rates, "flows"), 3)] if scenario.flows or not (has_topics or has_meshes) else []
    panels += [(partial(_draw_rates, "meshes"), 3)] if has_meshes else []
    panels += [(partial(_draw_rates, "topics"), 3)] if has_topics else []
    panels += [(_draw_bounds, 1.3)] if scenario.bounds else []
    panels.append((_draw_efficiency, 1))
    heights = [height for _, height in panels]
    # Names are text, even with dollar signs in them; one that the font lacks is no reason for noise.
    with rc_context({"text.parse_math": False, "text.usetex": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(10, 2.5 + sum(heights)), layout="constrained")
        grid = figure.subplots(len(panels), sharex=True, height_ratios=heights)
        for axes, (draw, _) in zip(grid, panels, strict=True):
            draw(axes, scenario, times, moments)
            axes.grid(alpha=0.3)
        with explained_writing(Path(path)):
            figure.savefig(path, dpi=120)


def _spreads_in(meshes: Mapping[str, Mapping[str, Any]]) -> dict[str, Spread]:
    return {
        name: Spread(mesh["rate"], {(edge["from"], edge["to"]): edge["rate"] for edge in mesh["edges"]})
        for name, mesh in meshes.items()
    }


def _optimum_at_each(scenario: Scenario, times: Sequence[float]) -> list[Solution]:
    end = times[-1] if times else 0.0
    starts, optima = [], []
    for start, situation in takewhile(lambda phase: phase[0] <= end, phases(scenario)):
        starts.append(start)
        optima.append(solve(scenario, situation))
    return [optima[bisect_right(starts, time) - 1] for time in times]


def _rates_of(kind: str, found: _Moment | Solution) -> Rates:
    if kind == "flows":
        return found.rates
    return {name: traffic.rate for name, traffic in getattr(found, kind).items()}


def _draw_bounds(axes: Axes, scenario: Scenario, times: Sequence[float], moments: Sequence[_Moment]) -> None:
    def worst(moment: _Moment) -> float:
        loads = link_loads(scenario, moment.rates, moment.topics)
        loads |= {link: loads.get(link, 0.0) + y for link, y in mesh_loads(scenario, moment.meshes).items()}
        bounds = bounds_of(scenario, moment.optimum.rates)
        parts = ((b.propagation + b.level(loads, moment.optimum.capacities)) / b.limit for b in bounds)
        return min(100 * max(parts, default=np.nan), _MOST_BOUND_PERCENT)

    axes.plot(times, list(map(worst, moments)), color="black", drawstyle="steps-post", label="tightest bound")
    axes.axhline(100, color="grey", linewidth=1, linestyle=":", label="its limit")
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    axes.set(ylabel="Bound use (%)", ylim=(0, _MOST_BOUND_PERCENT * 1.05))


def _draw_rates(
    kind: str, axes: Axes, _: Scenario, times: Sequence[float], moments: Sequence[_Moment]
) -> None:
    from matplotlib.ticker import NullFormatter, StrMethodFormatter

    is_topics = kind == "topics"
    unit = 1.0 if is_topics else MEGABIT
    samples = [_rates_of(kind, moment) for moment in moments]
    optima = [_rates_of(kind, moment.optimum) for moment in moments]
    peaks: dict[str, float] = {}
    for optimum in {id(optimum): optimum for optimum in optima}.values():
        peaks |= {name: max(rate, peaks.get(name, 0.0)) for name, rate in optimum.items()}
    drawn = _evenly_ranked(peaks)
    lines = []
    for position, name in enumerate(drawn):
        colour = f"C{position}"
        # Flows often share a rate; drawing each thinner than the last keeps them all in sight.
        width = 3.5 - 2.5 * position / max(len(drawn) - 1, 1)
        reached = [rates.get(name, np.nan) / unit for rates in samples]
        best = [optimum.get(name, np.nan) / unit for optimum in optima]
        lines += axes.plot(times, reached, color=colour, linewidth=width, drawstyle="steps-post")
        axes.plot(times, best, color=colour, linewidth=1, linestyle="--", drawstyle="steps-post")
    lines += axes.plot([], [], color="black", linewidth=1, linestyle="--")
    labels = [*map(_shortened, drawn), "best found" if is_topics else "optimum"]
    axes.legend(lines, labels, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)

    least = min(filter(None, peaks.values()), default=0.0)
    if drawn and max(peaks.values()) > _WIDE_RANGE * least:
        axes.set_yscale("log", nonpositive="mask")
        axes.set_ylim(bottom=max(least / 5 / unit, 1e-6))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_ylim(bottom=0)
    chosen = (
        f"{len(drawn)} of {len(peaks):,} {kind}, from slowest to fastest" if len(drawn) < len(peaks) else kind
    )
    axes.set(title=f"Rates of {chosen}", ylabel="Messages per second" if is_topics else "Rate (Mbit/s)")


def _draw_efficiency(
    axes: Axes, scenario: Scenario, times: Sequence[float], moments: Sequence[_Moment]
) -> None:
    if scenario.flows or not (scenario.topics or scenario.meshes):
        percentages = [100 * efficiency(scenario, moment.rates, moment.optimum.rates) for moment in moments]
        axes.plot(times, percentages, color="black", drawstyle="steps-post", label="all flows")
    if any(moment.topics for moment in moments):
        percentages = [
            100
            * topics_utility(scenario, moment.topics)
            / (topics_utility(scenario, moment.optimum.topics) or np.nan)
            for moment in moments
        ]
        axes.plot(times, percentages, color="C0", drawstyle="steps-post", label="topics' utility")
    if any(moment.meshes for moment in moments):
        percentages = [100 * _worst_mesh(scenario, moment) for moment in moments]
        axes.plot(times, percentages, color="C1", drawstyle="steps-post", label="worst mesh")
    axes.axhline(_SETTLED_PERCENT, color="grey", linewidth=1, linestyle=":", label=f"{_SETTLED_PERCENT}%")
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    axes.set(xlabel="Time (s)", ylabel="Efficiency (%)", ylim=(0, 110))


def _worst_mesh(scenario: Scenario, moment: _Moment) -> float:
    shares = (
        mesh_efficiency(scenario.meshes[name], moment.meshes.get(name, Spread(0.0, {})), best)
        for name, best in moment.optimum.meshes.items()
        if best.rate
    )
    return min(shares, default=np.nan)


def _evenly_ranked(peaks: Mapping[str, float]) -> list[str]:
    """All the flows if they are few, or else some at evenly spaced ranks of optimal rate."""
    if len(peaks) <= _MAX_FLOWS_DRAWN:
        return list(peaks)
    ranked = sorted(peaks, key=peaks.__getitem__)
    return [ranked[round(rank)] for rank in np.linspace(0, len(ranked) - 1, _MAX_FLOWS_DRAWN)]


def _shortened(name: str) -> str:
    return name if len(name) <= _MAX_LABEL_CHARACTERS else name[: _MAX_LABEL_CHARACTERS - 3] + "..."
