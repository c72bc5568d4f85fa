import math

import pytest

from overlayd.config.scenario.checks import make_scenario
from overlayd.config.scenario.schema import Flow
from overlayd.config.scenario.timeline import Situation, phases
from overlayd.solver import convex
from overlayd.solver.generate import random_scenario
from overlayd.solver.program import refine
from overlayd.solver.solver import SolverError, solve, unicast_baseline
from tests.overuse import strain
from tests.solver.optimality import awkward_scenario, optimality_faults


def megabits(solution):
    return [rate / 1e6 for rate in solution.rates.values()]


def shared_link(capacity, *flows):
    return make_scenario(
        {
            "links": {"l": {"capacity": capacity}},
            "flows": {
                f"f{i}": Flow(sender="a", receiver="b", route=["l"], **flow) for i, flow in enumerate(flows)
            },
        }
    )


def test_the_five_flow_example(five_flows):
    solution = solve(five_flows)
    assert megabits(solution) == pytest.approx([2, 4, 4, 2, 2], rel=1e-7)
    assert solution.utility == pytest.approx(math.log(128))
    assert list(solution.link_prices.values()) == pytest.approx([0.5, 0, 0, 0, 0, 0.5, 0.5], abs=1e-7)
    assert list(solution.relay_prices.values()) == pytest.approx([0, 0, 0.25, 0, 0], abs=1e-7)
    assert solution.loads["l5"] == pytest.approx(8e6)


def test_the_unicast_baseline(five_flows):
    baseline = unicast_baseline(five_flows)
    assert megabits(baseline) == pytest.approx([3, 3, 3, 2, 2])
    assert baseline.utility == pytest.approx(4.682, abs=5e-4)


def test_a_flow_worth_next_to_nothing_is_still_exact():
    steep = {"kind": "alpha", "alpha": 8}
    scenario = make_scenario(
        {
            "hosts": {"slow": {"uplink": "1k"}, "fast": {"uplink": "90G"}},
            "flows": {
                "tiny": Flow(sender="slow", receiver="a", utility=steep),
                "one": Flow(sender="fast", receiver="a", utility=steep),
                "two": Flow(sender="fast", receiver="b", utility=steep | {"weight": 2**8}),
            },
        }
    )
    assert solve(scenario).rates == pytest.approx({"tiny": 1e3, "one": 30e9, "two": 60e9})


def test_minimum_rates_that_fill_a_link():
    solution = solve(shared_link("6M", {"min_rate": "2M"}, {"min_rate": "4M"}))
    assert (megabits(solution), solution.link_prices) == ([2, 4], {"l": 0.5})


def test_a_log1p_flow_can_be_priced_out():
    solution = solve(shared_link("10k", {"utility": {"kind": "log1p"}}, {}))
    assert solution.rates == pytest.approx({"f0": 0, "f1": 1e4}, abs=1e-3)


def test_each_phase_has_its_own_optimum(five_flows):
    events = [{"at": 0, "stop": "f1"}, {"at": 1, "link": "l1", "capacity": "1.5M"}, {"at": 2, "crash": "h0"}]
    scenario = make_scenario({"links": five_flows.links, "flows": five_flows.flows, "events": events})
    first, second, third = (solve(scenario, situation) for _, situation in phases(scenario))
    assert solve(scenario) == first
    assert megabits(first) == pytest.approx([4, 4, 2, 2])
    assert megabits(second) == pytest.approx([1.5] * 4)
    assert (third.rates, third.utility, third.loads["l1"]) == ({}, 0, 0)


# The named seeds have a parent of negligible worth that is dragged along by its children.
@pytest.mark.parametrize(
    ("seed", "most_flows"), [*((seed, 25) for seed in range(40)), (772, 25), (2058, 400)]
)
@pytest.mark.long
def test_awkward_scenarios_are_solved(seed, most_flows):
    scenario = awkward_scenario(seed, most_flows)
    assert optimality_faults(scenario, solve(scenario)) == []
    assert strain(scenario, scenario.capacities, unicast_baseline(scenario).rates)[1] <= 1 + 1e-9


def test_the_optimality_check_notices_a_wrong_answer(five_flows):
    assert optimality_faults(five_flows, unicast_baseline(five_flows))


def test_a_thousand_flows():
    scenario = random_scenario(1001, seed=1, min_rate=1e4, max_rate=35e6)
    assert optimality_faults(scenario, solve(scenario)) == []


def test_the_optimum_is_found_when_clarabel_gives_up(five_flows, monkeypatch):
    monkeypatch.setattr(convex, "conic_estimate", lambda program: None)
    assert megabits(solve(five_flows)) == pytest.approx([2, 4, 4, 2, 2])


def test_failures_are_solver_errors(five_flows, monkeypatch):
    squeezed = Situation(five_flows)
    squeezed.capacities["l1"] = 1e6
    with pytest.raises(SolverError, match="do not fit on link 'l1'"):
        solve(five_flows, squeezed)
    monkeypatch.setattr(refine, "_MAX_STEPS", 1)
    with pytest.raises(SolverError, match="did not converge"):
        solve(five_flows)
