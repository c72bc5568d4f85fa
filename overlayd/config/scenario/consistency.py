"""Checks that the parts of a scenario refer to one another sensibly."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING

from overlayd.config.errors import Problem, quote, suggestion
from overlayd.config.quantities import format_rate
from overlayd.config.scenario.timeline import Situation

if TYPE_CHECKING:
    from overlayd.config.scenario.schema import Scenario

_MAX_CYCLE_SHOWN = 6


def route_problems(route: Sequence[str]) -> Iterator[Problem]:
    for position, link in enumerate(route):
        if route.index(link) < position:
            yield Problem(("route", position), f"link {quote(link)} is on the route twice")


def reference_problems(scenario: Scenario) -> Iterator[Problem]:
    """Links and parents that do not exist."""
    for name, flow in scenario.flows.items():
        for position, link in enumerate(flow.route):
            if link not in scenario.links:
                cause = f"there is no link {quote(link)}{suggestion(link, scenario.links)}"
                yield Problem(("flows", name, "route", position), cause)
        if flow.parent is not None and flow.parent not in scenario.flows:
            hint = suggestion(flow.parent, (other for other in scenario.flows if other != name))
            yield Problem(("flows", name, "parent"), f"there is no flow {quote(flow.parent)}{hint}")


def tree_problems(scenario: Scenario) -> Iterator[Problem]:
    """Cycles, parents that end elsewhere, and rates that have no bound or no room."""
    if len(scenario.parents_first) < len(scenario.flows):
        yield _cycle(scenario)
        return
    # The lowest maximum at or above each flow, and the flow that sets it.
    ceilings: dict[str, tuple[float, str]] = {}
    for name in scenario.parents_first:
        flow = scenario.flows[name]
        ceilings[name] = (flow.max_rate or math.inf, name)
        if flow.parent is None:
            if flow.max_rate is None and not scenario.routes[name]:
                cause = "nothing limits this flow; give it a route or a max_rate, or give its hosts limits"
                yield Problem(("flows", name), cause)
            continue
        parent_end = scenario.flows[flow.parent].receiver
        if parent_end != flow.sender:
            yield Problem(
                ("flows", name, "parent"),
                f"parent {quote(flow.parent)} ends at host {quote(parent_end)}, "
                f"but this flow starts at {quote(flow.sender)}",
            )
        ceiling, ancestor = ceilings[name] = min(ceilings[name], ceilings[flow.parent])
        if flow.min_rate > ceiling:
            yield Problem(
                ("flows", name, "min_rate"),
                f"{format_rate(flow.min_rate)} is above the max_rate of {quote(ancestor)}, "
                f"{format_rate(ceiling)}, which feeds this flow",
            )


def event_problems(scenario: Scenario, positions: Sequence[int]) -> Iterator[Problem]:
    """Events that name nothing, or that would change nothing. `positions` are their places in the file."""
    situation = Situation(scenario)
    kinds = {
        **dict.fromkeys(scenario.flows, "flow"),
        **dict.fromkeys(scenario.topics, "topic"),
        **dict.fromkeys(scenario.meshes, "mesh"),
    }
    traffic = " or ".join(dict.fromkeys(["flow", *kinds.values()]))
    known: dict[str, Collection[str]] = {
        traffic: kinds,
        "link": scenario.capacities,
        "host": dict.fromkeys(scenario.host_names),
    }
    for position, event in zip(positions, scenario.events, strict=True):
        for key, noun, name, is_idle, state in (
            ("start", traffic, event.start, event.start not in situation.stopped, "is already started"),
            ("stop", traffic, event.stop, event.stop in situation.stopped, "is already stopped"),
            ("crash", "host", event.crash, event.crash in situation.crashed, "has already crashed"),
            ("restart", "host", event.restart, event.restart not in situation.crashed, "has not crashed"),
            ("link", "link", event.link, False, ""),
        ):
            if name is None:
                continue
            path = ("events", position, key)
            if name not in known[noun]:
                yield Problem(path, f"there is no {noun} {quote(name)}{suggestion(name, known[noun])}")
            elif is_idle:
                kind = noun if noun != traffic else kinds[name]
                yield Problem(path, f"{kind} {quote(name)} {state} at {event.at:g} s")
        situation.apply(event)


def _cycle(scenario: Scenario) -> Problem:
    """A flow that no root reaches hangs from a cycle; climb until a flow repeats."""
    reached = set(scenario.parents_first)
    name = next(name for name in scenario.flows if name not in reached)
    climbed: dict[str, int] = {}
    while name not in climbed:
        climbed[name] = len(climbed)
        name = scenario.flows[name].parent or name
    cycle = list(climbed)[climbed[name] :]
    shown = [quote(member) for member in cycle[:_MAX_CYCLE_SHOWN]]
    if len(cycle) > _MAX_CYCLE_SHOWN:
        shown.append("...")
    return Problem(("flows", name, "parent"), f"parents form a cycle: {' -> '.join([*shown, quote(name)])}")
