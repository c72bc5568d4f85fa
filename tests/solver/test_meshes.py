import numpy as np
import pytest
from scipy.optimize import linprog

from benchmarks.random_meshes import random_mesh
from overlayd.config.errors import InputError
from overlayd.config.scenario.checks import make_scenario
from overlayd.config.scenario.timeline import Situation
from overlayd.solver.blocks.meshes import mesh_cost
from overlayd.solver.infeasibility import require_fixed_rates
from overlayd.solver.solver import Infeasible, solve
from tests.mesh_cases import carried, mesh, with_mesh

LINK = {"l": {"capacity": "6M"}}
OVER_LINK = {"sa": {"route": ["l"]}, "sb": {"route": ["l"]}, "ab": {}}
BULK = {"from": "x", "to": "y", "route": ["l"]}


def by_conceptual_flows(scenario):
    """The paper's own linear program. Its columns are the rate, the edges, and each receiver's flow."""
    spec = scenario.meshes["m"]
    edges, count = spec.edges, len(spec.edges)
    inflow = np.array([[(e.receiver == h) - (e.sender == h) for e in edges] for h in spec.receivers])
    each = np.eye(len(spec.receivers))
    conserved = np.hstack([-each.reshape(-1, 1), np.zeros((each.size, count)), np.kron(each, inflow)])
    flows = count * len(each)
    rows = [*np.hstack([np.zeros((flows, 1)), -np.tile(np.eye(count), (len(each), 1)), np.eye(flows)])]
    rows += (
        [0, *(name in scenario.resources(e) for e in edges), *[0] * flows] for name in scenario.capacities
    )
    limits = [0] * flows + [capacity / 1e6 for capacity in scenario.capacities.values()]
    rate = spec.rate and spec.rate / 1e6
    costs = [0, *(edge.cost for edge in edges)] if rate else [-1, *[0] * count]
    bounds = [(rate or 0, rate), *((0, e.capacity and e.capacity / 1e6) for e in edges), *[(0, None)] * flows]
    return abs(linprog(costs + [0] * flows, rows, limits, conserved, [0] * each.size, bounds).fun)


@pytest.mark.parametrize("limits", ["links", "hosts", "both"])
@pytest.mark.parametrize("rate", [None, 400_000])
def test_it_matches_the_program_of_conceptual_flows(limits, rate):
    scenario = random_mesh(10, 3, limits, rate)
    solution = solve(scenario)
    spread = solution.meshes["m"]
    found = mesh_cost(scenario.meshes["m"], spread) if rate else spread.rate / 1e6
    assert found == pytest.approx(by_conceptual_flows(scenario), rel=1e-6)
    assert carried(spread.edges) == pytest.approx((spread.rate, spread.rate), rel=1e-4)
    assert all(solution.loads[name] <= most * (1 + 1e-6) for name, most in scenario.capacities.items())


def test_a_cheap_loop_does_not_feed_itself():
    edges = {"sa": {"cost": 5}, "sc": {"cost": 7}, "ab": {"cost": 1}, "bc": {"cost": 1}, "ca": {"cost": 1}}
    assert solve(with_mesh(edges, "2M")).utility == pytest.approx(-14)


def test_a_mesh_shares_a_link_by_its_utility():
    meshes = {"m": mesh(OVER_LINK, utility={"weight": 2}), "n": mesh(OVER_LINK)}
    solution = solve(make_scenario({"links": LINK, "flows": {"f": BULK}, "meshes": meshes}))
    rates = [solution.meshes["m"].rate, solution.meshes["n"].rate, solution.rates["f"]]
    assert rates == pytest.approx([3e6, 1.5e6, 1.5e6], rel=1e-4)
    assert solution.link_prices["l"] == pytest.approx(4 / 6, rel=1e-4)


def test_a_fixed_rate_leaves_a_link_as_far_as_that_is_worth_its_cost():
    edges = {"sa": {"route": ["l"]}, "sb": {}, "ba": {"cost": 0.25}}
    solution = solve(with_mesh(edges, "5M", links=LINK, flows={"f": BULK}))
    assert solution.rates["f"] == pytest.approx(4e6, rel=1e-4)
    assert solution.meshes["m"].edges == pytest.approx(
        {("s", "a"): 2e6, ("s", "b"): 5e6, ("b", "a"): 3e6}, 1e-4
    )


def test_beside_a_bound_a_mesh_of_one_edge_is_a_flow():
    voice = {"voice": BULK | {"max_delay": "4ms"}}
    meshed = solve(with_mesh({"sa": {"route": ["l"]}}, links=LINK, flows=voice))
    plain = solve(make_scenario({"links": LINK, "flows": voice | {"f": BULK}}))
    assert meshed.meshes["m"].rate == pytest.approx(plain.rates["f"], rel=1e-4)
    assert meshed.bound_prices == pytest.approx(plain.bound_prices, rel=1e-3)


def test_a_topic_gets_what_a_fixed_rate_leaves():
    desk = {"host": "y", "consumers": 1, "cost": 1, "utility": {"kind": "log1p"}}
    topics = {"t": {"source": "x", "max_rate": 1e4, "link_cost": {"l": 8000}, "classes": {"c": desk}}}
    solution = solve(with_mesh(OVER_LINK, "2M", links=LINK, topics=topics))
    assert (solution.meshes["m"].rate, solution.topics["t"].rate) == pytest.approx((2e6, 500))


def test_traffic_that_is_priced_out_gets_nothing():
    meshes = {"m": mesh(OVER_LINK, utility={"weight": 60}), "n": mesh(OVER_LINK, utility={"kind": "log1p"})}
    flows = {"f": BULK | {"utility": {"kind": "log1p"}}}
    solution = solve(make_scenario({"links": LINK, "flows": flows, "meshes": meshes}))
    rates = [solution.meshes["m"].rate, solution.meshes["n"].rate, solution.rates["f"]]
    assert rates == pytest.approx([6e6, 0, 0], abs=10)


def test_hosts_that_a_crash_cuts_off_are_left_out():
    scenario = with_mesh({"sa": {"capacity": "1M"}, "ab": {}, "sc": {"capacity": "3M"}})
    situation = Situation(scenario)
    situation.crashed.add("a")
    assert solve(scenario, situation).meshes["m"].edges == pytest.approx({("s", "c"): 3e6})
    situation.crashed.add("c")
    assert solve(scenario, situation).meshes["m"].rate == 0


def test_rates_that_fit_only_one_at_a_time_are_refused():
    meshes = {name: mesh(OVER_LINK, goal="cost", rate="4M") for name in "mn"}
    scenario = make_scenario({"links": LINK, "meshes": meshes})
    cause = r"mesh 'm' can have only 3.00 Mbit/s of its 4.00 Mbit/s .* link 'l' \(6.00 Mbit/s\)"
    with pytest.raises(Infeasible, match=cause):
        solve(scenario)
    with pytest.raises(InputError, match=cause):
        require_fixed_rates(scenario, "two.yaml")
    require_fixed_rates(with_mesh(OVER_LINK, "6M", links=LINK), "one.yaml")
