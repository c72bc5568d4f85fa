"""The states of all of a scenario's hosts as one, in the shape of `/v1/state`. Rates are in bit/s."""

from collections.abc import Iterable, Mapping
from typing import Any

from overlayd.config.quantities import MEGABIT
from overlayd.config.scenario.schema import Scenario
from overlayd.host.status.state import State, finite_or_none


def state_of(
    flows: dict[str, Any],
    links: dict[str, Any],
    utility: float,
    topics: dict[str, Any] | None = None,
    hosts: dict[str, Any] | None = None,
    meshes: dict[str, Any] | None = None,
) -> State:
    return {
        "flows": flows,
        "links": links,
        "topics": topics or {},
        "hosts": hosts or {},
        "meshes": meshes or {},
        "utility": finite_or_none(utility),
    }


def delivered_rates(states: Iterable[State]) -> dict[str, float]:
    """Each flow's rate on the wire, as its receiver measures it."""
    streams = (stream for state in states for stream in state["streams"].values())
    return {name: flow["rate"] for stream in streams for name, flow in stream["inbound"].items()}


def merge_topics(scenario: Scenario, parts: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """From each host's `topics`: the rates as the sources have them, and the classes of all hosts."""
    sourced: dict[str, Any] = {}
    classes: dict[str, dict[str, Any]] = {name: {} for name in scenario.topics}
    for part in parts:
        for name in part.keys() & classes.keys():
            classes[name] |= part[name]["classes"]
            if "wanted" in part[name]:
                sourced[name] = part[name]
    topics = {}
    for name, topic in scenario.topics.items():
        if name in sourced:
            known = {label: classes[name][label] for label in topic.classes if label in classes[name]}
            admitted = dict.fromkeys(topic.classes, 0) | {label: c["admitted"] for label, c in known.items()}
            topics[name] = sourced[name] | {"admitted": admitted, "classes": known}
    return topics


def merge_meshes(scenario: Scenario, parts: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """From each host's `meshes`: the rates as the sources have them, and the edges of all hosts."""
    sourced: dict[str, Any] = {}
    edges: dict[str, dict[tuple[str, str], Any]] = {name: {} for name in scenario.meshes}
    for part in parts:
        for name in part.keys() & edges.keys():
            edges[name] |= {(edge["from"], edge["to"]): edge for edge in part[name]["edges"]}
            if "wanted" in part[name]:
                sourced[name] = part[name]
    meshes = {}
    for name, mesh in scenario.meshes.items():
        if name in sourced:
            known = [(edge, edges[name][edge.pair]) for edge in mesh.edges if edge.pair in edges[name]]
            cost = sum(edge.cost * state["rate"] for edge, state in known) / MEGABIT
            meshes[name] = sourced[name] | {"cost": cost, "edges": [state for _, state in known]}
            meshes[name].pop("received", None)
    return meshes


def overlay_state(scenario: Scenario, capacities: Mapping[str, float], states: Iterable[State]) -> State:
    """The hosts' states as one, in the scenario's order. Loads are the sums of the enacted rates."""
    flows, links, hosts, parts, mesh_parts = {}, {}, {}, [], []
    for state in states:
        flows.update(state["flows"])
        links.update(state["links"])
        hosts.update(state["hosts"])
        parts.append(state["topics"])
        mesh_parts.append(state["meshes"])
    flows = {name: flows[name] for name in scenario.flows if name in flows}
    links = {
        name: {"price": 0.0, "capacity": capacity} | links.get(name, {}) | {"load": 0.0}
        for name, capacity in capacities.items()
    }
    for name, flow in flows.items():
        for link in scenario.routes[name]:
            links[link]["load"] += flow["rate"]
    utility = sum(scenario.flows[name].utility.value(flow["rate"] / MEGABIT) for name, flow in flows.items())
    topics = merge_topics(scenario, parts)
    for name, got in topics.items():
        topic = scenario.topics[name]
        for link, bits in topic.link_cost.items():
            links[link]["load"] += bits * got["rate"]
        counts = got["admitted"].items()
        utility += sum(n * topic.classes[label].utility.value(got["rate"]) for label, n in counts if n)
    meshes = merge_meshes(scenario, mesh_parts)
    for name, got in meshes.items():
        mesh, rates = scenario.meshes[name], {(e["from"], e["to"]): e["rate"] for e in got["edges"]}
        for edge in mesh.edges:
            for link in scenario.resources(edge):
                links[link]["load"] += rates.get(edge.pair, 0.0)
        if mesh.goal == "cost":
            utility -= got["cost"]
        elif got["receivers"]:
            utility += mesh.utility.value(got["rate"] / MEGABIT)
    return state_of(flows, links, float(utility), topics, dict(sorted(hosts.items())), meshes)
