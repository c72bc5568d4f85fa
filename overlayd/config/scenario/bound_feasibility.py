"""Checks that delay and degradation bounds can be kept, in every phase of a scenario."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from overlayd.config.degradation import Bound, conflict
from overlayd.config.errors import Problem, quote
from overlayd.config.quantities import format_rate
from overlayd.config.scenario.feasibility import least_rates
from overlayd.config.scenario.timeline import phases

if TYPE_CHECKING:
    from overlayd.config.scenario.schema import Scenario


def bound_problems(scenario: Scenario) -> Iterator[Problem]:
    """The bounds that cannot be kept in the first phase that has any."""
    if not scenario.bounds:
        return
    smallest = dict(scenario.capacities)
    for event in scenario.events:
        if event.link is not None and event.capacity is not None:
            smallest[event.link] = min(smallest[event.link], event.capacity)
    most = _least_loads(scenario, list(scenario.parents_first))
    # There are usually none, which spares going through the phases.
    suspects = [bound for bound in scenario.bounds if _cause(bound, most, smallest)]
    for time, situation in phases(scenario) if suspects else ():
        present = situation.present_flows()
        loads, running = _least_loads(scenario, present), set(present)
        problems = [
            Problem(
                ("flows", bound.flow, f"max_{bound.measure}"), f"at {time:g} s, {cause}" if time else cause
            )
            for bound in suspects
            if bound.flow in running and (cause := _cause(bound, loads, situation.capacities))
        ]
        if problems:
            yield from problems
            return


def _least_loads(scenario: Scenario, present: list[str]) -> dict[str, float]:
    loads: dict[str, float] = defaultdict(float)
    for name, rate in least_rates(scenario, present).items():
        for link in scenario.routes[name]:
            loads[link] += rate
    return loads


def _cause(bound: Bound, loads: Mapping[str, float], capacities: Mapping[str, float]) -> str | None:
    cause = conflict(bound.measure, bound.limit, bound.propagation, bound.level(loads, capacities))
    if cause is None or bound.room <= 0:
        return cause
    kinds = bound.degradations
    worst = max(kinds, key=lambda link: kinds[link].value(loads[link], capacities[link]))
    load, capacity = format_rate(loads[worst]), format_rate(capacities[worst])
    return f"{cause}; they take {load} of the {capacity} of {quote(worst)}"
