"""Puts traffic on an imported network: its own demands, or a multicast tree of hosts."""

from pathlib import Path
from random import Random
from statistics import mean
from typing import Any, NamedTuple

from pydantic import ValidationError

from overlayd.config.errors import InputError
from overlayd.config.host.streams import DEFAULT_CHILDREN
from overlayd.config.scenario.checks import make_scenario
from overlayd.config.scenario.schema import Scenario
from overlayd.config.validation_messages import problems_in
from overlayd.solver.topology.graph import Demand
from overlayd.solver.topology.network import Network, unique_names
from overlayd.solver.topology.reading import read_topology

DEFAULT_HOSTS = 20
Flows = dict[str, dict[str, Any]]


class Choices(NamedTuple):
    """With no `hosts`, a file that has demands gets no tree. Rates are in bit/s."""

    hosts: int | None = None
    seed: int = 0
    default_capacity: float | None = None
    access: float | None = None
    max_children: int = DEFAULT_CHILDREN


def import_scenario(path: Path, choices: Choices) -> tuple[Scenario, list[str]]:
    """The scenario, and notes on all that was filled in or left out."""
    topology, guessed = read_topology(path)
    try:
        network = Network(topology, choices.default_capacity)
        network.note(guessed, "bytes that are not UTF-8, read as Windows-1252")
        flows = _demand_flows(network, topology.demands)
        if choices.hosts is not None or not flows:
            flows |= _tree_flows(network, choices)
        ends = dict.fromkeys(flow[end] for flow in flows.values() for end in ("from", "to"))
        limits = {"uplink": choices.access, "downlink": choices.access}
        hosts = dict.fromkeys(ends, limits) if choices.access else {}
        scenario = make_scenario({"hosts": hosts, "links": network.links, "flows": flows})
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except ValidationError as error:
        raise InputError(f"{path}: this makes no valid scenario: {next(problems_in(error))}") from None
    return scenario, network.notes


def _demand_flows(network: Network, demands: list[Demand]) -> Flows:
    """Each asks for all it can get, with a weight in proportion to its size."""
    real = [demand for demand in demands if demand.size > 0 and demand.sender != demand.receiver]
    network.note(len(demands) - len(real), "demands of no size, or from a node to itself, left out")
    usual = mean(demand.size for demand in real) if real else 1.0
    flows = {}
    for name, demand in zip(unique_names((demand.name for demand in real), "demand"), real, strict=True):
        sender, receiver = network.numbers[demand.sender], network.numbers[demand.receiver]
        if route := network.route(sender, receiver):
            flows[name] = {
                "from": network.names[sender],
                "to": network.names[receiver],
                "route": route,
                "utility": {"weight": max(float(f"{demand.size / usual:.4g}"), 1e-9)},
            }
    network.note(len(real) - len(flows), "demands with no path, left out")
    return flows


def _tree_flows(network: Network, choices: Choices) -> Flows:
    part = network.routing.largest_part()
    if len(part) < 2:
        raise InputError("no two nodes can reach each other both ways")
    network.note(len(network.names) - len(part), "nodes outside the largest connected part, given no host")
    source, *others = Random(choices.seed).sample(part, len(part))
    # None shares the source's router, where nothing would limit its flow.
    routers = [source, *(others[n % len(others)] for n in range((choices.hosts or DEFAULT_HOSTS) - 1))]
    # No name from the file has a `>` in it.
    taken = set(network.names)
    hosts = [f"h{n}" if f"h{n}" not in taken else f">h{n}" for n in range(len(routers))]
    return {
        f"tree>{hosts[child]}": {
            "from": hosts[parent],
            "to": hosts[child],
            "parent": f"tree>{hosts[parent]}" if parent else None,
            "route": network.route(routers[parent], routers[child]),
        }
        for parent, child in network.routing.tree(routers, 0, choices.max_children)
    }
