"""What a host owns, in the shape of `/v1/state`. Rates are in bit/s, and prices in utility per Mbit/s."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from overlayd.config.quantities import MEGABIT
from overlayd.config.scenario.schema import Scenario
from overlayd.host.host import Host
from overlayd.meshes.status.state import merge_meshes, mesh_states, mesh_utility
from overlayd.pricing.delay.bound import BoundOwner
from overlayd.pricing.delegate import LinkDelegate
from overlayd.streams.status import stream_states
from overlayd.topics.status.state import cpu_state, topic_states, topic_utility

State = dict[str, Any]


def state_of(
    flows: dict[str, Any],
    links: dict[str, Any],
    utility: float,
    topics: dict[str, Any] | None = None,
    hosts: dict[str, Any] | None = None,
    meshes: dict[str, Any] | None = None,
) -> State:
    """A log utility is minus infinity at rate 0, which JSON can only give as null."""
    total = utility if math.isfinite(utility) else None
    return {
        "flows": flows,
        "links": links,
        "topics": topics or {},
        "hosts": hosts or {},
        "meshes": meshes or {},
        "utility": total,
    }


def link_states(
    capacities: Mapping[str, float], price: float, load: float, is_measured: bool = False
) -> dict[str, dict[str, Any]]:
    """Each of the links that are priced as one, from Mbit/s. Only the narrowest can be full."""
    narrowest = min(capacities, key=capacities.__getitem__, default=None)
    return {
        name: {
            "price": price if name == narrowest else 0.0,
            "load": load * MEGABIT,
            "capacity": rate * MEGABIT,
            "measured": is_measured and name == narrowest,
        }
        for name, rate in capacities.items()
    }


def bound_state(bound: BoundOwner) -> dict[str, Any]:
    """`level` is by the model and `measured` by the receivers; both include the `propagation`."""
    return {
        "limit": bound.role.limit,
        "level": bound.propagation + bound.level,
        "propagation": bound.propagation,
        "measured": bound.propagation + bound.queueing if bound.queueing else None,
        "price": bound.dissatisfaction,
        "conflict": bound.conflict,
    }


def _effective_capacity(link: LinkDelegate) -> dict[str, float]:
    return {"effective_capacity": link.effective_capacity * MEGABIT} if link.role.bounds else {}


def host_state(host: Host) -> State:
    owned = host.controller.flows
    flows: dict[str, dict[str, Any]] = {
        name: {
            "rate": flow.rate * MEGABIT,
            "wanted": flow.wanted * MEGABIT,
            "min_rate": flow.role.floor * MEGABIT,
            "relay_price": flow.relay_price,
            "from": flow.role.sender,
            "to": flow.role.receiver,
            "links": list(flow.role.links),
        }
        for name, flow in owned.items()
    }
    for bound in host.controller.bounds.values():
        flows[bound.role.flow].setdefault("bounds", {})[bound.role.measure] = bound_state(bound)
    links = {
        name: figures | {"imbalance": link.imbalance} | _effective_capacity(link)
        for link in host.controller.links.values()
        for name, figures in link_states(link.capacities, link.price, link.load, link.is_measured).items()
    }
    utility = sum(flow.role.utility.value(flow.rate) for flow in owned.values())
    cpu = cpu_state(host.controller)
    hosts = {host.name: cpu} if cpu["cpu"] or host.controller.admission.audiences else {}
    total = float(utility + topic_utility(host.controller) + mesh_utility(host.controller))
    meshes, now = mesh_states(host.controller, host.name), host.exchange.now
    for name, edges in host.relay.meshes.items():
        inbound = edges.incoming.items()
        meshes[name]["received"] = {sender: 8 * edge.meter.bytes_per_second(now) for sender, edge in inbound}
    state = state_of(flows, links, total, topic_states(host.controller), hosts, meshes)
    return {"host": host.name, "streams": stream_states(host)} | state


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
