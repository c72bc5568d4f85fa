"""Scenarios and checks for tests that run whole overlays in virtual time."""

from pathlib import Path

import pytest

from overlayd.config.loader import load_scenario
from overlayd.config.scenario.checks import make_scenario
from overlayd.solver.quality import efficiency, link_loads
from overlayd.solver.solver import solve
from tests.overuse import strain

CONFIGS = Path(__file__).parent.parent / "configs"
FIVE_FLOWS_OPTIMUM = {"f1": 2e6, "f2": 4e6, "f3": 4e6, "f4": 2e6, "f5": 2e6}
FALL_GRACE = 0.5


def five_flows(*events):
    plain = load_scenario(CONFIGS / "five-flows.yaml").model_dump(by_alias=True, exclude_defaults=True)
    return make_scenario(plain | {"events": list(events)})


def scenario(links, flows, **sections):
    """Links as name: Mbit/s, and flows as name: (from, to, route, other keys)."""
    return make_scenario(
        {
            "links": {name: {"capacity": capacity * 1e6} for name, capacity in links.items()},
            "flows": {
                name: {"from": sender, "to": receiver, "route": route, **(more[0] if more else {})}
                for name, (sender, receiver, route, *more) in flows.items()
            },
            **sections,
        }
    )


def guard_capacities(simulation):
    """Fails the test at the first event that leaves a link over its capacity."""
    falls = [event for event in simulation.scenario.events if event.link is not None]

    def check():
        for link, load in link_loads(simulation.scenario, simulation.rates()).items():
            if load > simulation.situation.capacities[link] * (1 + 1e-9):
                excuses = [e for e in falls if e.link == link and 0 <= simulation.time - e.at <= FALL_GRACE]
                assert excuses, f"{link} carries {load} at {simulation.time}"

    simulation.network.observer = check
    return simulation


def assert_optimal(simulation, least=0.999):
    optimum = solve(simulation.scenario, simulation.situation).rates
    rates = {name: rate for name, rate in simulation.rates().items() if rate or name in optimum}
    assert rates.keys() == optimum.keys()
    assert efficiency(simulation.scenario, rates, optimum) >= least
    assert strain(simulation.scenario, simulation.situation.capacities, rates)[1] <= 1.002


def near(rates, tolerance=0.002):
    return pytest.approx(rates, rel=tolerance)


def cut(simulation, *pairs):
    """Drops all that goes from the first host of each pair to the second; `*` is any host."""
    simulation.network.filter = lambda source, receiver, _: (
        not {(source.host, receiver), ("*", receiver), (source.host, "*")}.intersection(pairs)
    )


def members(simulation):
    return set(simulation.network.hosts[simulation.coordinator].coordinator.roster.members)
