"""The solver with delay bounds."""

import math
from dataclasses import replace

import numpy as np
import pytest

from overlayd.config.degradation import Degradation
from overlayd.config.scenario.checks import make_scenario
from overlayd.config.scenario.timeline import Situation, phases
from overlayd.solver.program.queues import Curves, Queue
from overlayd.solver.solver import SolverError, solve, unicast_baseline
from tests.overuse import strain
from tests.solver.optimality import awkward_scenario, optimality_faults, with_bounds

ON_OFF = {"kind": "on_off", "mean_on": 0.3, "mean_off": 0.02}


def two_hops(bound, **more):
    """The value-aware paper's second example."""
    routes = {"f1": ["l1"], "f2": ["l2"], "f3": ["l1", "l2"]}
    flows = {name: {"from": "a", "to": "b", "route": route} for name, route in routes.items()}
    flows["f3"]["max_degradation"] = bound
    links = {name: {"capacity": "5M", "degradation": {"kind": "log"}} for name in ("l1", "l2")}
    return make_scenario({"links": links, "flows": flows, **more})


def voice(**terms):
    flows = {"voice": {"from": "a", "to": "b", "route": ["l"]} | terms}
    return make_scenario({"links": {"l": {"capacity": "9.6M", "latency": "2ms"}}, "flows": flows})


def test_the_closed_form_of_two_hops():
    solution = solve(two_hops(3))
    third = 5e6 / 3 * (1 - math.exp(-1.5))
    assert solution.rates == pytest.approx({"f1": 2 * third, "f2": 2 * third, "f3": third}, rel=1e-7)
    assert solution.link_prices["l1"] == pytest.approx(1e6 / (2 * third))
    gain = (solve(two_hops(3.001)).utility - solve(two_hops(2.999)).utility) / 0.002
    assert solution.bound_prices == {("f3", "degradation"): pytest.approx(gain, rel=1e-4)}


def test_a_bound_goes_with_its_flow():
    scenario = two_hops(3, events=[{"at": 1, "stop": "f3"}])
    after = solve(scenario, list(phases(scenario))[1][1])
    assert (after.rates, after.bound_prices) == (pytest.approx({"f1": 5e6, "f2": 5e6}), {})


def test_a_host_limit_is_a_queue_too():
    scenario = make_scenario(
        {"hosts": {"a": {"uplink": "9.6M"}}, "flows": {"f": {"from": "a", "to": "b", "max_delay": "3ms"}}}
    )
    assert solve(scenario).rates["f"] == pytest.approx(7.2e6)


def test_minimum_rates_that_use_up_a_bound_or_break_it():
    scenario = voice(min_rate="4.8M", max_delay=0.003 + 1e-14)
    solution = solve(scenario)
    assert solution.rates == {"voice": 4.8e6}
    assert solution.bound_prices["voice", "delay"] > 0
    assert optimality_faults(scenario, solution) == []
    squeezed = Situation(scenario)
    squeezed.capacities["l"] = 9e6
    with pytest.raises(SolverError, match="bound of flow 'voice'"):
        solve(scenario, squeezed)


def test_strain_counts_the_room_left_after_latency():
    scenario = voice(max_delay="3ms")
    assert strain(scenario, scenario.capacities, {"voice": 7.2e6}) == pytest.approx((0.75, 3), rel=0.01)


@pytest.mark.parametrize("kind", [{"packet_size": 200}, {"kind": "log"}, ON_OFF])
def test_curves_invert_the_models_degradations(kind):
    model, loads = Degradation(**kind), np.array([[1e3], [2e6], [6.999e6]])
    curves = Curves([Queue("l", model)], [3e6], [1e7])
    added = curves.degradation(loads)
    assert added.ravel() == pytest.approx(
        [model.value(3e6 + y, 1e7) - model.value(3e6, 1e7) for (y,) in loads]
    )
    back, slopes, bends = curves.load(added)
    assert back == pytest.approx(loads)
    assert 1 / slopes.ravel() == pytest.approx([model.slope(3e6 + y, 1e7) for (y,) in loads])
    assert bends == pytest.approx((slopes - curves.load(added * 1.00001)[1]) / (added * 1e-5), rel=1e-3)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.long
def test_awkward_scenarios_with_bounds(seed):
    scenario = with_bounds(awkward_scenario(seed, 15), seed)
    assert optimality_faults(scenario, solve(scenario)) == []
    assert strain(scenario, scenario.capacities, unicast_baseline(scenario).rates)[1] <= 1 + 1e-9


def test_the_optimality_check_notices_a_wrong_bound_or_price():
    solution = solve(two_hops(3))
    assert optimality_faults(two_hops(2.9), solution)
    assert optimality_faults(two_hops(3.1), solution)
    assert optimality_faults(two_hops(3), replace(solution, bound_prices={("f3", "degradation"): 1.0}))
