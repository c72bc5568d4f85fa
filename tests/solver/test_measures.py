import pytest

from overlayd.solver.generate import random_scenario
from overlayd.solver.quality import efficiency
from tests.overuse import strain

BEST = {"f1": 2e6, "f2": 4e6, "f3": 4e6, "f4": 2e6, "f5": 2e6}


def test_efficiency_of_log_utilities_is_a_geometric_mean(five_flows):
    assert efficiency(five_flows, BEST | {"f1": 1e6}, BEST) == pytest.approx(0.5**0.2)
    assert efficiency(five_flows, {"f1": 2e6}, BEST) == 0
    assert efficiency(five_flows, {}, {}) == 1


@pytest.mark.parametrize("factor", [0.01, 0.99, 1, 3])
def test_efficiency_of_mixed_utilities_recovers_the_scale(factor):
    scenario = random_scenario(20, 1, domains=1, routers_per_domain=5, mixed_utilities=True)
    best = {name: 1e5 * rank for rank, name in enumerate(scenario.flows, 1)}
    scaled = {name: rate * factor for name, rate in best.items()}
    assert efficiency(scenario, scaled, best) == pytest.approx(factor)


@pytest.mark.parametrize(
    ("change", "expected"),
    [({}, (1, 1)), ({"f1": 3e6}, (7 / 6, 7 / 6)), ({"f2": 2e6}, (1, 2)), ({"f4": 0.25e6}, (1, 4))],
)
def test_strain(five_flows, change, expected):
    assert strain(five_flows, five_flows.capacities, BEST | change) == pytest.approx(expected)
