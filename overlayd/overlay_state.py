"""The states of all of a scenario's hosts as one, in the shape of `/v1/state`. Rates are in bit/s."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from overlayd.config.quantities import MEGABIT
from overlayd.config.scenario.schema import Scenario
from overlayd.host.status.state import FlowState, LinkState, finite_or_none
from overlayd.meshes.status import MeshState
from overlayd.topics.status import TopicState

# Not a fixed record: the solver fills in fewer keys, and testbeds add what they observe.
State = dict[str, Any]


def add_deliveries(overlay: State, states: Sequence[Mapping[str, Any]]) -> None:
    """Each flow's and edge's rate on the wire, as its receiver measures it."""
    streams = (stream for state in states for stream in state["streams"].values())
    delivered = {name: flow["rate"] for stream in streams for name, flow in stream["inbound"].items()}
    for name, flow in overlay["flows"].items():
        flow["delivered"] = delivered.get(name, 0.0)
    heard = {own["host"]: own["meshes"] for own in states}
    for name, mesh in overlay["meshes"].items():
        for edge in mesh["edges"]:
            received = heard.get(edge["to"], {}).get(name, {}).get("received", {})
            edge["delivered"] = received.get(edge["from"], 0.0)


def merge_topics(scenario: Scenario, reports: Iterable[Mapping[str, TopicState]]) -> dict[str, TopicState]:
    """From each host's `topics`: the rates as the sources have them, and the classes of all hosts."""
    topics: dict[str, TopicState] = {}
    reports = list(reports)
    for name, topic in scenario.topics.items():
        found = [report[name] for report in reports if name in report]
        classes = {label: group for state in found for label, group in state["classes"].items()}
        known = {label: classes[label] for label in topic.classes if label in classes}
        admitted = {label: known[label]["admitted"] if label in known else 0 for label in topic.classes}
        for source in (state for state in found if "wanted" in state):
            topics[name] = {**source, "admitted": admitted, "classes": known}
    return topics


def merge_meshes(scenario: Scenario, reports: Iterable[Mapping[str, MeshState]]) -> dict[str, MeshState]:
    """From each host's `meshes`: the rates as the sources have them, and the edges of all hosts."""
    meshes: dict[str, MeshState] = {}
    reports = list(reports)
    for name, mesh in scenario.meshes.items():
        found = [report[name] for report in reports if name in report]
        edges = {(edge["from"], edge["to"]): edge for state in found for edge in state["edges"]}
        known = [(edge, edges[edge.pair]) for edge in mesh.edges if edge.pair in edges]
        cost = sum(edge.cost * state["rate"] for edge, state in known) / MEGABIT
        for source in (state for state in found if "wanted" in state):
            meshes[name] = {**source, "cost": cost, "edges": [state for _, state in known]}
            meshes[name].pop("received", None)
    return meshes


def overlay_state(
    scenario: Scenario, capacities: Mapping[str, float], states: Iterable[Mapping[str, Any]]
) -> State:
    """The hosts' states as one, in the scenario's order. Loads are the sums of the enacted rates."""
    states = list(states)

    def joined(section: str) -> dict[str, Any]:
        return {name: entry for state in states for name, entry in state[section].items()}

    owned, priced = joined("flows"), joined("links")
    flows: dict[str, FlowState] = {name: owned[name] for name in scenario.flows if name in owned}
    links: dict[str, LinkState] = {
        name: {**LinkState(price=0.0, capacity=capacity, load=0.0), **priced.get(name, {}), "load": 0.0}
        for name, capacity in capacities.items()
    }
    for name, flow in flows.items():
        for link in scenario.routes[name]:
            links[link]["load"] += flow["rate"]
    utility = sum(scenario.flows[name].utility.value(flow["rate"] / MEGABIT) for name, flow in flows.items())
    topics = merge_topics(scenario, (state["topics"] for state in states))
    for name, got in topics.items():
        topic = scenario.topics[name]
        for link, bits in topic.link_cost.items():
            links[link]["load"] += bits * got["rate"]
        counts = got["admitted"].items()
        utility += sum(n * topic.classes[label].utility.value(got["rate"]) for label, n in counts if n)
    meshes = merge_meshes(scenario, (state["meshes"] for state in states))
    for name, spread in meshes.items():
        mesh, rates = scenario.meshes[name], {(e["from"], e["to"]): e["rate"] for e in spread["edges"]}
        for edge in mesh.edges:
            for link in scenario.resources(edge):
                links[link]["load"] += rates.get(edge.pair, 0.0)
        if mesh.goal == "cost":
            utility -= spread["cost"]
        elif spread["receivers"]:
            utility += mesh.utility.value(spread["rate"] / MEGABIT)
    hosts = dict(sorted(joined("hosts").items()))
    sections = {"flows": flows, "links": links, "topics": topics, "hosts": hosts, "meshes": meshes}
    return {**sections, "utility": finite_or_none(utility)}
