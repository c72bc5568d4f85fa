import pytest

from overlayd.config.scenario.checks import make_scenario
from overlayd.sim.network import Conditions
from overlayd.sim.shaped import ShapedSimulation
from tests.overlays import near

FLOWS = {"f": {"from": "a", "to": "b", "route": ["l"]}}


def state_after(seconds, discover=False, events=(), **link):
    scenario = make_scenario({"links": {"l": {"capacity": 2e6, **link}}, "flows": FLOWS, "events": events})
    simulation = ShapedSimulation(scenario, conditions=Conditions(0.001), discover=discover)
    simulation.run_until(seconds)
    return simulation, simulation.state()


def test_a_link_loses_and_delays_what_crosses_it():
    simulation, state = state_after(4, loss=0.2, latency=0.05, jitter=0.02)
    assert state["flows"]["f"]["delivered"] == near(1.6e6, 0.08)
    assert 0.055 < simulation.network.hosts["a"].exchange.round_trip("b") < 0.11


@pytest.mark.parametrize("queue", [0.05, 0.3])
def test_a_queue_holds_what_the_link_says(queue):
    simulation, _ = state_after(1, queue=queue)
    simulation.wires["l"].capacity = 1e6
    simulation.run_until(4)
    seen = simulation.state()["links"]["l"]["kernel"]
    assert (seen["queue_delay_p95"], seen["rate"]) == (near(queue, 0.2), near(1e6, 0.02))
    assert seen["dropped_share"] > 0.2


def test_hosts_that_are_told_nothing_follow_an_event():
    _, state = state_after(8, discover=True, events=[{"at": 3, "link": "l", "capacity": 1e6}])
    assert state["discovered_links"]["path:a>b"]["capacity"] == near(1e6, 0.1)
    assert state["flows"]["f"]["delivered"] == near(1e6, 0.05)
