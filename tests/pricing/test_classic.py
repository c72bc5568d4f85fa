import pytest

from overlayd.config.host.controller import ControlSettings
from overlayd.pricing.classic.rates import Estimates
from overlayd.sim.simulation import Simulation
from overlayd.wire.share import Classic
from tests.overlays import FIVE_FLOWS_OPTIMUM, five_flows, near, scenario


@pytest.mark.parametrize("owner", ["sender", "receiver"])
@pytest.mark.parametrize("estimator", ["latest", "average"])
@pytest.mark.long
def test_the_default_step_reaches_the_example(owner, estimator):
    control = ControlSettings(algorithm="classic", owner=owner, estimator=estimator)
    simulation = Simulation(five_flows(), control)
    simulation.run_until(20)
    state = simulation.state()
    assert simulation.rates() == near(FIVE_FLOWS_OPTIMUM, 0.01)
    assert state["links"]["l1"]["price"] == pytest.approx(0.5, abs=0.01)
    assert state["flows"]["f3"]["relay_price"] == pytest.approx(0.25, abs=0.01)


def test_a_price_moves_by_the_step_times_the_excess_once_an_interval():
    # At these low prices the flow asks for its maximum, 6 Mbit/s more than the link has.
    flows = {"f": ("a", "b", ["l"], {"max_rate": 10e6})}
    control = ControlSettings(algorithm="classic", step=1e-4, interval=0.1)
    simulation = Simulation(scenario({"l": 4}, flows), control)
    prices = []
    for time in (0.55, 0.65, 1.05):
        simulation.run_until(time)
        prices.append(simulation.state()["links"]["l"]["price"])
    assert [price - prices[0] for price in prices] == pytest.approx([0, 6e-4, 30e-4])
    assert simulation.rates() == near({"f": 4e6})


@pytest.mark.parametrize(("estimator", "expected"), [("latest", [9, 9, 9]), ("average", [5, 7, 9])])
def test_estimates_use_the_reports_in_the_window(estimator, expected):
    estimates = Estimates(Classic(1.0, 0.1, 1.0, estimator))
    for time, value in ((0.0, 1), (0.5, 5), (0.9, 9)):
        estimates.add("f", time, value)
    assert [estimates.of("f", now) for now in (0.9, 1.2, 60)] == expected
