import pytest

from overlayd.host.status.overview import overview_state
from overlayd.sim.network import Conditions
from overlayd.sim.simulation import Simulation
from tests.overlays import FIVE_FLOWS_OPTIMUM, five_flows, near
from tests.simulated import COORDINATOR
from tests.streaming import Studio


def look(network, name):
    network.act(name, lambda host: host.status_reporter.ask())
    network.run_until(network.now + 1.5)
    return overview_state(network.hosts[name])


@pytest.mark.parametrize("name", ["h0", "h5"])
def test_any_host_can_see_all_flows_and_links(name):
    simulation = Simulation(five_flows(), conditions=Conditions(loss=0.05), test_traffic=True)
    simulation.run_until(3)
    overview = look(simulation.network, name)
    assert overview["complete"]
    assert {name: flow["rate"] for name, flow in overview["flows"].items()} == near(FIVE_FLOWS_OPTIMUM)
    assert overview["flows"]["f1"]["delivered"] == pytest.approx(2e6, rel=0.1)
    assert overview["flows"]["f3"]["links"] == ["l3", "l4", "l5"]
    assert overview["links"]["l1"]["flows"] == ["f1", "f2"]


def test_a_host_shows_as_silent_and_then_as_lost():
    studio = Studio()
    studio.chain("a", "b")
    studio.network.crash("b")
    assert look(studio.network, "a")["hosts"]["b"] == {"status": "silent"}
    studio.run(2)
    overview = look(studio.network, "a")
    assert overview["hosts"]["b"] == {"status": "lost"}
    assert overview["streams"] == {"live": {"publisher": "origin", "subscribers": ["a"]}}


def test_without_the_coordinator_a_host_shows_its_own_part():
    studio = Studio()
    studio.chain("a", "b")
    studio.network.crash(COORDINATOR)
    overview = look(studio.network, "a")
    assert (overview["complete"], list(overview["flows"])) == (False, ["live/a>b"])
