"""Hosts take up a new plan at different times. Capacities must hold in between."""

import pytest

from overlayd.sim.simulation import Simulation
from tests.overlays import cut, guard_capacities, near, scenario

# `a` is the delegate of every link that it shares with `b`.
OWNERS = ["a", "b"]


def lagging(simulation, name, start, length):
    simulation.run_until(start)
    cut(simulation, ("root", name))
    simulation.run_until(start + length)
    cut(simulation)


@pytest.mark.parametrize("late", OWNERS)
@pytest.mark.parametrize("link", ["wide", "narrow"])
@pytest.mark.parametrize("change", ["start", "stop"])
def test_links_are_merged_and_split_safely(change, link, late):
    both = ["wide", "narrow"]
    flows = {"r": ("root", "z", ["own"]), "fa": ("a", "x", both), "fb": ("b", "y", both)}
    topic = {
        "source": "a",
        "max_rate": 10,
        "link_cost": {link: 100},
        "classes": {"all": {"host": "x", "consumers": 1}},
    }
    links, events = {"own": 1, "wide": 20, "narrow": 4}, [{"at": 1, change: "news"}]
    simulation = guard_capacities(Simulation(scenario(links, flows, topics={"news": topic}, events=events)))
    lagging(simulation, late, 0.99, 0.3)
    simulation.run_until(3)
    assert simulation.rates() == near({"r": 1e6, "fa": 2e6, "fb": 2e6})


@pytest.mark.parametrize("late", OWNERS)
def test_a_flow_that_ended_while_the_coordinator_was_down_keeps_its_grant_until_its_owner_can_know(late):
    flows = {"r": ("root", "z", ["own"]), "fa": ("a", "x", ["shared"]), "fb": ("b", "y", ["shared"])}
    events = [{"at": 1.5, "stop": "fb"}]
    simulation = guard_capacities(Simulation(scenario({"own": 1, "shared": 8}, flows, events=events)))
    simulation.run_until(1)
    simulation.crash("root")
    simulation.run_until(2)
    simulation.restart("root")
    coordinator = simulation.network.hosts["root"].coordinator
    simulation.network.filter = lambda source, receiver, _: (
        not (coordinator.plans and (source.host, receiver) == ("root", late))
    )
    while not coordinator.plans:
        simulation.run_until(simulation.time + 0.01)
    lagging(simulation, late, simulation.time, 0.3)
    simulation.run_until(simulation.time + 2)
    assert simulation.rates() == near({"r": 1e6, "fa": 8e6})
