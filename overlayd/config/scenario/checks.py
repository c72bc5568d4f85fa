"""Makes a scenario, and checks that its parts refer to one another sensibly and that its rates fit."""

import math
from collections.abc import Collection, Iterable, Iterator
from typing import Annotated

from pydantic import AfterValidator, TypeAdapter

from overlayd.config.errors import KeyPath, Problem, quote, refuse, suggestion
from overlayd.config.quantities import format_rate
from overlayd.config.scenario.feasibility import bound_problems, minimum_rate_problems
from overlayd.config.scenario.mesh_feasibility import fixed_rate_problems
from overlayd.config.scenario.meshes import MESH_PREFIX, reachable
from overlayd.config.scenario.schema import MAX_HOSTS, Scenario, downlink_of, uplink_of
from overlayd.config.scenario.timeline import Situation
from overlayd.config.scenario.topics import TOPIC_PREFIX

_MAX_CYCLE_SHOWN = 6


def make_scenario(content: object, context: object = None) -> Scenario:
    """Raises `ValidationError` unless each section is valid and they all go together."""
    return _CHECKED.validate_python(content, context=context)


def _check(scenario: Scenario) -> Scenario:
    if len(scenario.host_names) > MAX_HOSTS:
        raise ValueError(f"{len(scenario.host_names):,} hosts are named, and the limit is {MAX_HOSTS:,}")
    # Each check relies on the ones before it.
    refuse(_reserved_name_problems(scenario))
    refuse(_flow_problems(scenario))
    refuse(_path_problems(scenario))
    refuse(_topic_problems(scenario))
    refuse(_mesh_problems(scenario))
    refuse(_tree_problems(scenario))
    refuse(_event_problems(scenario))
    refuse(minimum_rate_problems(scenario))
    refuse(bound_problems(scenario))
    refuse(fixed_rate_problems(scenario))
    return scenario


_CHECKED: TypeAdapter[Scenario] = TypeAdapter(Annotated[Scenario, AfterValidator(_check)])


def _unknown_links(path: KeyPath, links: Iterable[str], known: Collection[str]) -> Iterator[Problem]:
    """`links` is the list or the mapping at `path`."""
    for position, link in enumerate(links):
        if link not in known:
            cause = f"there is no link {quote(link)}{suggestion(link, known)}"
            yield Problem((*path, link if isinstance(links, dict) else position), cause)


def _reserved_name_problems(scenario: Scenario) -> Iterator[Problem]:
    for host in scenario.host_names:
        for resource in (uplink_of(host), downlink_of(host)):
            if resource in scenario.links:
                yield Problem(("links", resource), f"this name is kept for a limit of host {quote(host)}")


def _flow_problems(scenario: Scenario) -> Iterator[Problem]:
    """Links and parents that do not exist."""
    for name, flow in scenario.flows.items():
        yield from _unknown_links(("flows", name, "route"), flow.route, scenario.links)
        if flow.parent is not None and flow.parent not in scenario.flows:
            hint = suggestion(flow.parent, (other for other in scenario.flows if other != name))
            yield Problem(("flows", name, "parent"), f"there is no flow {quote(flow.parent)}{hint}")


def _path_problems(scenario: Scenario) -> Iterator[Problem]:
    for number, path in enumerate(scenario.paths):
        yield from _unknown_links(("paths", number, "route"), path.route, scenario.links)


def _name_problems(scenario: Scenario, kind: str, prefix: str, names: Collection[str]) -> Iterator[Problem]:
    """Names that a link or an event could not tell from those of another kind of traffic."""
    for name in scenario.flows if names else ():
        if name.startswith(prefix):
            yield Problem(("flows", name), f"names that begin with {prefix!r} are kept for {kind}")
    for name in names:
        if name in scenario.flows or (kind == "meshes" and name in scenario.topics):
            other = "flow" if name in scenario.flows else "topic"
            yield Problem((kind, name), f"a {other} has this name too, and events could not tell them apart")


def _topic_problems(scenario: Scenario) -> Iterator[Problem]:
    yield from _name_problems(scenario, "topics", TOPIC_PREFIX, scenario.topics)
    for name, topic in scenario.topics.items():
        yield from _unknown_links(("topics", name, "link_cost"), topic.link_cost, scenario.capacities)


def _mesh_problems(scenario: Scenario) -> Iterator[Problem]:
    yield from _name_problems(scenario, "meshes", MESH_PREFIX, scenario.meshes)
    for name, mesh in scenario.meshes.items():
        for number, edge in enumerate(mesh.edges):
            yield from _unknown_links(("meshes", name, "edges", number, "route"), edge.route, scenario.links)
        free = (e.pair for e in mesh.edges if e.capacity is None and not scenario.resources(e))
        if mesh.goal == "throughput" and len(reachable(mesh.source, free)) == len(mesh.hosts):
            cause = "nothing limits this mesh; give its edges capacities or routes, or give its hosts limits"
            yield Problem(("meshes", name), cause)


def _tree_problems(scenario: Scenario) -> Iterator[Problem]:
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


def _event_problems(scenario: Scenario) -> Iterator[Problem]:
    """Events that name nothing, or that would change nothing."""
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
    for position, event in zip(scenario.event_positions, scenario.events, strict=True):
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
