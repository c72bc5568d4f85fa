from collections import Counter
from itertools import pairwise

import pytest

from overlayd.solver.generate import random_scenario

SMALL = {"domains": 3, "routers_per_domain": 8}


def test_a_seed_fixes_the_scenario():
    assert (
        random_scenario(20, 1, **SMALL) == random_scenario(20, 1, **SMALL) != random_scenario(20, 2, **SMALL)
    )


def test_trees_reach_every_host_over_connected_routes():
    scenario = random_scenario(40, 3, trees=2, unicast_flows=5, **SMALL)
    assert (len(scenario.host_names), len(scenario.flows)) == (40, 2 * 39 + 5)
    fan_out = Counter((name[:2], flow.sender) for name, flow in scenario.flows.items() if name[0] == "t")
    assert max(fan_out.values()) == 4
    assert {link for flow in scenario.flows.values() for link in flow.route} == set(scenario.links)
    assert all(10e6 <= capacity <= 100e6 for capacity in scenario.capacities.values())
    for flow in scenario.flows.values():
        first, *core, last = flow.route
        assert (first, last) == (f"{flow.sender}-up", f"{flow.receiver}-down")
        assert all(one.split("-")[1] == other.split("-")[0] for one, other in pairwise(core))


def test_wide_ranges_cover_every_decade():
    scenario = random_scenario(60, 1, capacity_range=(1e3, 1e11), mixed_utilities=True, **SMALL)
    assert {len(str(int(capacity))) for capacity in scenario.capacities.values()} == set(range(4, 12))
    assert {flow.utility.kind for flow in scenario.flows.values()} == {"log", "log1p", "power", "alpha"}


def test_the_smallest_network():
    assert random_scenario(2, 0, domains=1, routers_per_domain=1).routes == {"t0-h1": ("h0-up", "h1-down")}
    with pytest.raises(ValueError, match="two hosts"):
        random_scenario(1, 0)
