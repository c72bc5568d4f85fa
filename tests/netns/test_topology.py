"""Planning, which needs no root."""

import os
from itertools import permutations

import pytest

from overlayd.config.errors import InputError
from overlayd.config.loader import load_scenario
from overlayd.config.scenario.checks import make_scenario
from overlayd.scenario_network import without_network
from overlayd.solver.generate import random_scenario
from overlayd.testbed.namespaces import check_machine
from overlayd.testbed.topology import NetworkOptions, Topology
from tests.deploy.tools import EXAMPLE, ROOT

LINKS = {name: {"capacity": "1M"} for name in "xyz"}


def plan(scenario):
    return Topology(make_scenario(scenario), NetworkOptions())


def flow(sender, receiver, *route):
    return {"from": sender, "to": receiver, "route": route}


def links_crossed(topology, sender, receiver):
    """Follows the routers' tables as a packet would."""
    source, destination = topology.hosts[sender], topology.hosts[receiver]
    link_of = {router: link for link, router in topology.routers.items()}
    (node,) = source.neighbours
    crossed = []
    while True:
        following = node.next_hops.get((source, destination), destination)
        assert {following, source} <= node.neighbours
        if following is destination:
            return crossed
        node = following
        crossed.append(link_of[node])


@pytest.mark.parametrize("scenario", [load_scenario(EXAMPLE), random_scenario(12, 1, trees=2)])
def test_flows_cross_their_links_and_other_pairs_cross_none(scenario):
    topology = plan(scenario)
    routes = {(flow.sender, flow.receiver): list(flow.route) for flow in scenario.flows.values()}
    for pair in permutations(scenario.host_names, 2):
        assert links_crossed(topology, *pair) == routes.get(pair, [])
    assert len({node.address for node in topology.nodes}) == len(topology.nodes)


def test_host_limits_apply_to_every_pair_and_paths_where_no_flow_runs():
    topology = plan(
        {
            "hosts": {"a": {"uplink": "1M"}, "c": {"downlink": "1M"}},
            "links": LINKS,
            "flows": {"f": flow("a", "b", "x")},
            "paths": [{"from": "a", "route": ["y"]}],
        }
    )
    assert links_crossed(topology, "a", "b") == ["uplink:a", "x"]
    assert links_crossed(topology, "a", "c") == ["uplink:a", "y", "downlink:c"]
    assert links_crossed(topology, "b", "c") == ["downlink:c"]
    assert "z" not in topology.routers


def test_an_extra_coordinator_gets_a_place():
    events = [{"at": 1, "crash": host} for host in "ab"]
    topology = plan({"links": LINKS, "flows": {"f": flow("a", "b", "x")}, "events": events})
    assert links_crossed(topology, "a", "coordinator") == []


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"flows": {"f": flow("a", "b", "x"), "g": flow("a", "b", "y")}}, "'f' and 'g' .* different routes"),
        ({"events": [{"at": 1, "link": "x", "capacity": 5}]}, "link 'x' .* least that can be shaped"),
        ({"hosts": {f"h{number}": {} for number in range(500)}}, "502 hosts and 1 links are too many"),
        (
            {
                "links": {str(number): {"capacity": "1M"} for number in range(61)},
                "flows": {"f": flow("a", "b", *map(str, range(61)))},
            },
            "crosses 61 links",
        ),
    ],
)
def test_what_cannot_be_built_is_refused_with_the_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        plan({"links": LINKS, "flows": {"f": flow("a", "b", "x")}} | changes)


def test_daemons_that_discover_are_told_nothing_of_the_network():
    scenario = load_scenario(ROOT / "configs/changing-network.yaml")
    told = without_network(scenario)
    assert (told.capacities, set(told.routes.values())) == ({}, {()})
    assert told.host_names == scenario.host_names
    assert [event.at for event in told.events] == [2, 6, 10]
    assert (told.flows["news"].max_rate, told.flows["sport"].min_rate) == (8e6, 2e6)


@pytest.mark.parametrize(("user", "cause"), [(1000, "only root"), (0, "cannot find ip, tc, bridge")])
def test_an_unfit_machine_is_refused_with_the_cause(monkeypatch, tmp_path, user, cause):
    monkeypatch.setattr(os, "geteuid", lambda: user)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match=cause):
        check_machine()
