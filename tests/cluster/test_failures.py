from dataclasses import replace

import pytest

from overlayd.cluster.planner import CoordinatorConfig
from overlayd.config.host.controller import ControlSettings
from overlayd.host.settings import HostSettings
from overlayd.sim.network import PORT, Conditions, Network, address_of
from overlayd.sim.simulation import Simulation
from overlayd.wire.messages import Clock
from tests.overlays import (
    FIVE_FLOWS_OPTIMUM,
    assert_optimal,
    cut,
    five_flows,
    guard_capacities,
    members,
    near,
    scenario,
)

EVERYONE = {f"h{number}" for number in range(6)}


def running(*events, owner="sender"):
    simulation = guard_capacities(Simulation(five_flows(*events), ControlSettings(owner=owner)))
    simulation.run_until(1)
    return simulation


@pytest.mark.parametrize("owner", ["sender", "receiver"])
@pytest.mark.parametrize("host", sorted(EVERYONE))
def test_the_rest_settle_without_a_crashed_host_and_again_with_it(host, owner):
    simulation = running({"at": 2, "crash": host}, {"at": 6, "restart": host}, owner=owner)
    simulation.run_until(5)
    assert host not in members(simulation)
    assert_optimal(simulation)
    simulation.run_until(8)
    assert simulation.rates() == near(FIVE_FLOWS_OPTIMUM)


def test_a_restart_too_quick_to_be_noticed_is_survived():
    simulation = running({"at": 2, "crash": "h2"}, {"at": 2.01, "restart": "h2"})
    simulation.run_until(5)
    assert simulation.rates() == near(FIVE_FLOWS_OPTIMUM)


@pytest.mark.parametrize("pair", [("h3", "h4"), ("h4", "h3"), ("h0", "h3"), ("h3", "h0")])
def test_one_broken_direction_evicts_nobody(pair):
    simulation = running()
    cut(simulation, pair)
    for time in range(2, 20):
        simulation.run_until(time)
        assert members(simulation) == EVERYONE
        assert [simulation.rates()[name] for name in ("f1", "f2", "f3", "f5")] == near(
            [2e6, 4e6, 4e6, 2e6], 0.01
        )


def test_a_deaf_host_is_evicted_instead_of_those_it_accuses_and_comes_back():
    simulation = running()
    cut(simulation, ("*", "h3"))
    simulation.run_until(6)
    assert members(simulation) == EVERYONE - {"h3"}
    assert simulation.rates() == near({"f1": 3e6, "f2": 3e6, "f4": 0, "f5": 0})
    cut(simulation)
    simulation.run_until(10)
    assert simulation.rates() == near(FIVE_FLOWS_OPTIMUM)


@pytest.mark.parametrize("outage", [1.3, 1.6, 1.9, 2.2, 2.5])
def test_a_host_that_is_evicted_in_a_short_outage_is_taken_back(outage):
    simulation = running()
    cut(simulation, ("*", "h4"), ("h4", "*"))
    simulation.run_until(1 + outage)
    cut(simulation)
    simulation.run_until(7)
    assert simulation.rates() == near(FIVE_FLOWS_OPTIMUM)


def apart_from_the_coordinator(*events):
    flows = {"r": ("root", "z", ["own"]), "fa": ("a", "x", ["shared"]), "fb": ("b", "y", ["shared"])}
    simulation = guard_capacities(Simulation(scenario({"own": 1, "shared": 8}, flows, events=events)))
    simulation.run_until(1)
    return simulation


def test_a_coordinator_that_is_cut_off_disturbs_nobody_when_it_returns():
    simulation = apart_from_the_coordinator()
    cut(simulation, ("root", "*"), ("*", "root"))
    simulation.run_until(20)
    cut(simulation)
    for step in range(100):
        simulation.run_until(20 + step / 20)
        assert [simulation.rates().get(name) for name in ("fa", "fb")] == near([4e6, 4e6])
    assert_optimal(simulation)


def test_rates_hold_through_a_coordinator_restart_and_events_carry_on():
    simulation = apart_from_the_coordinator({"at": 12, "link": "shared", "capacity": 4e6})
    simulation.crash("root")
    for step in range(20, 238):
        if step == 140:
            simulation.restart("root")
        simulation.run_until(step / 20)
        assert [simulation.rates().get(name) for name in ("fa", "fb")] == near([4e6, 4e6])
    simulation.run_until(13)
    assert simulation.rates() == near({"r": 1e6, "fa": 2e6, "fb": 2e6})


def test_hosts_start_in_any_order_and_their_own_limits_count():
    network = Network(Conditions(), seed=1)
    common = HostSettings("h0", (bytes(32),), None, PORT, coordinator_config=CoordinatorConfig(five_flows()))
    for name in ("h5", "h2", "h0", "h1", "h4", "h3"):
        join = () if name == "h0" else (address_of("h0"),)
        network.start(replace(common, name=name, join=join, downlink=1.5e6 if name == "h5" else None))
        network.run_until(network.now + 3)
    rates = {
        name: flow.rate for host in network.hosts.values() for name, flow in host.controller.flows.items()
    }
    assert rates == near({"f1": 2, "f2": 4, "f3": 4, "f4": 2, "f5": 1.5})


def test_the_length_of_an_outage_is_not_taken_for_a_round_trip():
    simulation = running()
    exchange = simulation.network.hosts["h0"].exchange
    cut(simulation, ("h1", "h0"))
    simulation.run_until(1.5)
    cut(simulation, ("h1", "h0"), ("h0", "h1"))
    simulation.run_until(9)
    cut(simulation, ("h0", "h1"))
    simulation.network.act("h1", lambda host: host.member.tell(Clock(0.0)))
    simulation.run_until(9.5)
    assert exchange.round_trip("h1") < 0.2
