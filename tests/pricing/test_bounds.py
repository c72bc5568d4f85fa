"""Delay and degradation bounds in scenarios, in virtual time."""

from math import exp

import pytest

from overlayd.config.host.controller import ControlSettings
from overlayd.config.scenario.checks import make_scenario
from overlayd.sim.network import Conditions
from overlayd.sim.simulation import Simulation
from overlayd.solver.quality import link_loads
from tests.measurement.shaped import Shaped, bursty_traffic
from tests.overlays import assert_optimal, guard_capacities, near, scenario
from tests.pricing.bounded import bounded_scenario

# Each link may then carry 1 - 1/e of its 5 Mbit/s, which the paper's section III-B divides as 2 to 1.
USABLE = 5e6 * (1 - exp(-1))
TWO_HOP_OPTIMUM = {"f1": USABLE * 2 / 3, "f2": USABLE * 2 / 3, "f3": USABLE / 3}


def two_hop(*events):
    link = {"capacity": 5e6, "degradation": {"kind": "log"}}
    routes = {"f1": (["l1"], 1), "f2": (["l2"], 1), "f3": (["l1", "l2"], 3)}
    flows = {
        name: {"from": f"s-{name}", "to": f"d-{name}", "route": route, "max_degradation": bound}
        for name, (route, bound) in routes.items()
    }
    return make_scenario({"links": {"l1": link, "l2": link}, "flows": flows, "events": events})


def run(case, seconds, *arguments):
    simulation = guard_capacities(Simulation(case, *arguments))
    simulation.run_until(seconds)
    return simulation


@pytest.mark.parametrize(("algorithm", "seconds"), [("adaptive", 2), ("classic", 25)])
@pytest.mark.long
def test_the_papers_two_hop_example(algorithm, seconds):
    control = ControlSettings(algorithm=algorithm)
    assert run(two_hop(), seconds, control).rates() == near(TWO_HOP_OPTIMUM, 0.005)


def test_the_barrier_controller_stays_inside_the_bounds_and_short_of_the_optimum():
    rates = run(two_hop(), 15, ControlSettings(algorithm="barrier")).rates()
    assert all(0.85 < rates[name] / best < 0.97 for name, best in TWO_HOP_OPTIMUM.items())


@pytest.mark.parametrize("kind", range(4))
def test_random_trees_settle_on_the_optimum_and_fall_quiet(kind):
    simulation = run(bounded_scenario(10, kind, kind, mixed_utilities=kind == 1, min_rate=1e4), 6)
    assert_optimal(simulation)
    sent = simulation.sent_messages
    simulation.run_until(8)
    assert simulation.sent_messages == sent


def test_loss_and_jitter_do_not_keep_bounds_from_settling():
    conditions = Conditions(jitter=0.005, loss=0.1)
    assert_optimal(run(bounded_scenario(10, 7), 5, ControlSettings(owner="receiver"), conditions))


def test_a_bound_holds_from_the_first_moment():
    case = two_hop()
    simulation = Simulation(case)
    for _ in simulation.samples(2):
        loads = link_loads(case, simulation.rates())
        assert all(bound.level(loads, case.capacities) <= bound.room * 1.001 for bound in case.bounds)


@pytest.mark.parametrize("event", [{"stop": "f1"}, {"crash": "s-f1"}, {"link": "l1", "capacity": 2e6}])
def test_the_optimum_is_found_again_after_a_change(event):
    assert_optimal(run(two_hop({"at": 2} | event), 6))


@pytest.mark.long
def test_measured_queueing_keeps_the_mean_delay_within_the_bound_beside_bursts():
    def mean_queueing(max_delay):
        flows = {"x": ("a", "b", ["l"], {"max_rate": 5e5, "max_delay": max_delay}), "y": ("c", "d", ["l"])}
        overlay = Shaped(scenario({"l": 5}, flows), latency=0.002)
        bursty_traffic(overlay.network, overlay.wires["l"])
        overlay.run(10)
        outcome = overlay.watch(15)
        assert min(outcome.rates.values()) > 2e5
        return outcome.mean_queueing

    assert mean_queueing(0.012) < 0.010 < mean_queueing(None)
