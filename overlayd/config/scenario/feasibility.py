"""Checks that minimum rates fit and that bounds can be kept, in every phase of a scenario."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

from overlayd.config.degradation import Bound, conflict
from overlayd.config.errors import KeyPath, Problem, first_few, quote
from overlayd.config.quantities import format_rate
from overlayd.config.scenario.schema import Event, Scenario
from overlayd.config.scenario.timeline import Situation, phases

# Sums of rates that are equal on paper may differ by this fraction in floats.
ROUNDING = 1e-12

_MAX_FLOWS_SHOWN = 4


def least_rates(scenario: Scenario, present: Sequence[str]) -> dict[str, float]:
    """What each flow must carry: its own minimum or a descendant's. `present` is parents first."""
    least = {name: scenario.flows[name].min_rate for name in present}
    for name in reversed(present):
        parent = scenario.flows[name].parent
        if parent is not None and least[name] > least[parent]:
            least[parent] = least[name]
    return least


def flow_loads(scenario: Scenario, rates: Mapping[str, float]) -> dict[str, float]:
    """The load that flows at these rates put on each resource; 0 on any other."""
    loads: dict[str, float] = defaultdict(float)
    for name, rate in rates.items():
        for link in scenario.routes[name]:
            loads[link] += rate
    return loads


def minimum_rate_problems(scenario: Scenario) -> Iterator[Problem]:
    """The resources that are too small in the first phase that has any."""
    suspects = _suspects(scenario)
    if not suspects:
        return
    _, situation = next(phases(scenario))
    placed = list(zip(scenario.event_positions, scenario.events, strict=True))
    reshaped = {event.link: place for place, event in placed if not event.at}
    shortfalls = _shortfalls(scenario, situation, suspects)
    for resource, cause in shortfalls.items():
        path = ("events", reshaped[resource]) if resource in reshaped else _declaration(scenario, resource)
        yield Problem(path, cause)
    if not shortfalls:
        later = [(place, event) for place, event in placed if event.at]
        yield from _later_problems(scenario, situation, suspects, later)


def _later_problems(
    scenario: Scenario,
    situation: Situation,
    suspects: Mapping[str, Sequence[str]],
    events: Sequence[tuple[int, Event]],
) -> Iterator[Problem]:
    for time, simultaneous in groupby(events, key=lambda placed: placed[1].at):
        tightening = []
        for position, event in simultaneous:
            situation.apply(event)
            if event.start is not None or event.restart is not None or event.link in suspects:
                tightening.append((position, event))
        shortfalls = _shortfalls(scenario, situation, suspects) if tightening else {}
        for resource, cause in shortfalls.items():
            culprits = {resource, *suspects[resource]}
            direct = [place for place, event in tightening if (event.link or event.start) in culprits]
            yield Problem(("events", direct[-1] if direct else tightening[-1][0]), f"at {time:g} s, {cause}")
        if shortfalls:
            return


def _suspects(scenario: Scenario) -> dict[str, list[str]]:
    """The resources, with their flows, that would be full at their smallest with every flow present.

    There are usually none, which spares going through the phases.
    """
    least = least_rates(scenario, scenario.parents_first)
    users = defaultdict(list)
    for name, route in scenario.routes.items():
        for resource in route:
            users[resource].append(name)
    return {
        resource: names
        for resource, names in users.items()
        if sum(least[name] for name in names) >= scenario.least_capacities[resource] * (1 - ROUNDING)
    }


def _shortfalls(
    scenario: Scenario, situation: Situation, suspects: Mapping[str, Sequence[str]]
) -> dict[str, str]:
    least = least_rates(scenario, situation.present_flows())
    causes = {}
    for resource, names in suspects.items():
        needs = {name: least[name] for name in names if name in least}
        needed, capacity = sum(needs.values()), situation.capacities[resource]
        if needed > capacity * (1 + ROUNDING):
            causes[resource] = (
                f"minimum rates need {format_rate(needed)} on link {quote(resource)}, "
                f"{format_rate(needed - capacity)} more than its capacity of {format_rate(capacity)} "
                f"({_largest_needs(scenario, needs)})"
            )
        elif needed >= capacity * (1 - ROUNDING) and not all(needs.values()):
            # No finite price holds a flow at rate 0, so there would be no optimum to settle on.
            causes[resource] = (
                f"minimum rates take all {format_rate(capacity)} of link {quote(resource)} "
                f"and leave nothing for flow {quote(min(needs, key=needs.__getitem__))}"
            )
    return causes


def _largest_needs(scenario: Scenario, needs: Mapping[str, float]) -> str:
    names = [name for name in needs if needs[name]]
    shown = [
        f"{quote(name)} {format_rate(needs[name])}"
        + (" to feed a descendant" if needs[name] > scenario.flows[name].min_rate else "")
        for name in sorted(names, key=lambda name: -needs[name])
    ]
    return first_few(shown, _MAX_FLOWS_SHOWN)


def _declaration(scenario: Scenario, resource: str) -> KeyPath:
    if resource in scenario.links:
        return ("links", resource, "capacity")
    side, _, host = resource.partition(":")
    return ("hosts", host, side)


def bound_problems(scenario: Scenario) -> Iterator[Problem]:
    """The bounds that cannot be kept in the first phase that has any."""
    if not scenario.bounds:
        return
    most = flow_loads(scenario, least_rates(scenario, scenario.parents_first))
    # There are usually none, which spares going through the phases.
    suspects = [bound for bound in scenario.bounds if _bound_conflict(bound, most, scenario.least_capacities)]
    for time, situation in phases(scenario) if suspects else ():
        present = situation.present_flows()
        loads, running = flow_loads(scenario, least_rates(scenario, present)), set(present)
        problems = [
            Problem(
                ("flows", bound.flow, f"max_{bound.measure}"), f"at {time:g} s, {cause}" if time else cause
            )
            for bound in suspects
            if bound.flow in running and (cause := _bound_conflict(bound, loads, situation.capacities))
        ]
        if problems:
            yield from problems
            return


def _bound_conflict(bound: Bound, loads: Mapping[str, float], capacities: Mapping[str, float]) -> str | None:
    cause = conflict(bound.measure, bound.limit, bound.propagation, bound.level(loads, capacities))
    if cause is None or bound.room <= 0:
        return cause
    kinds = bound.degradations
    worst = max(kinds, key=lambda link: kinds[link].value(loads[link], capacities[link]))
    load, capacity = format_rate(loads[worst]), format_rate(capacities[worst])
    return f"{cause}; they take {load} of the {capacity} of {quote(worst)}"
