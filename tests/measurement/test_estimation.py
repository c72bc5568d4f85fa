"""Hosts that are told nothing of the network, on simulated links with queues."""

import pytest

from overlayd.solver.generate import random_scenario
from tests.measurement.shaped import Shaped, steady_traffic, windowed_traffic
from tests.overlays import five_flows, near, scenario


def one_link(capacity=3):
    return scenario({"l": capacity}, {"f": ("a", "b", ["l"])})


def assert_good(outcome, efficiency=0.9, queueing=0.02):
    assert outcome.efficiency > efficiency
    assert outcome.queueing < queueing
    assert outcome.loss < 0.01


@pytest.mark.parametrize("network", [{}, {"latency": 0.04, "has_icmp": False}])
def test_the_five_flows_come_close_to_their_optimum_with_short_queues(network):
    overlay = Shaped(five_flows(), **network)
    # Two links that fill at the same moment are first taken for one.
    overlay.run(5)
    assert_good(overlay.watch(6), 0.96, queueing=0.025)
    assert overlay.capacities()["uplink:h0"] == near(6e6, 0.08)


@pytest.mark.long
def test_a_random_network_comes_close_to_its_optimum():
    overlay = Shaped(random_scenario(10, 1, domains=2, routers_per_domain=5, capacity_range=(2e6, 6e6)))
    overlay.run(10)
    assert_good(overlay.watch(8))


def test_a_core_link_is_shared_by_weight_between_hosts_that_have_nothing_else_in_common():
    flows = {"x": ("a", "b", ["in", "core"], {"utility": {"weight": 3}}), "y": ("c", "d", ["core", "out"])}
    overlay = Shaped(scenario({"in": 20, "core": 4, "out": 20}, flows))
    overlay.run(6)
    assert overlay.watch(3).rates == near({"x": 2.9e6, "y": 0.97e6}, 0.05)


@pytest.mark.parametrize(("far", "buffer"), [(0.1, 0.1), (0.3, 0.1), (0.1, 0.008)])
def test_a_near_and_a_far_receiver_share_an_uplink_evenly(far, buffer):
    flows = {"x": ("a", "near", ["up"]), "y": ("a", "far", ["up"])}
    overlay = Shaped(scenario({"up": 6}, flows), lambda *ends: far if "far" in ends else 0.005, buffer=buffer)
    overlay.run(12)
    outcome = overlay.watch(8)
    assert outcome.rates["x"] == near(outcome.rates["y"], 0.1)
    assert (outcome.efficiency > 0.9, outcome.queueing < 0.03, outcome.loss < 0.02) == (True, True, True)


@pytest.mark.long
@pytest.mark.parametrize("seed", [0, 1])
def test_a_tree_over_three_continents_is_near_its_optimum_within_ten_seconds(seed):
    children = {"a0": "a1 b0 c0", "a1": "a2 a3", "b0": "b1 b2 b3", "c0": "c1 c2", "c1": "c3"}
    flows = {
        child: (parent, child, [parent], {} if parent == "a0" else {"parent": parent})
        for parent, names in children.items()
        for child in names.split()
    }
    truth = scenario({"a0": 15, "a1": 4, "b0": 8, "c0": 6, "c1": 2}, flows)
    latencies = {"ab": 0.04, "ac": 0.125, "bc": 0.09}
    overlay = Shaped(truth, lambda *ends: latencies.get(min(ends)[0] + max(ends)[0], 0.005), 0.001, seed=seed)
    overlay.run(9)
    outcome = overlay.watch(5)
    assert (outcome.efficiency > 0.95, outcome.queueing < 0.03) == (True, True)


def test_one_narrow_receiver_does_not_slow_its_sibling():
    flows = {"x": ("a", "b", ["up", "narrow"]), "y": ("a", "c", ["up"])}
    overlay = Shaped(scenario({"up": 5, "narrow": 1}, flows))
    overlay.run(5)
    assert overlay.watch(3).rates == near({"x": 0.96e6, "y": 3.85e6}, 0.05)


@pytest.mark.parametrize("buffer", [0.1, 2])
def test_a_capacity_that_halves_and_returns_is_followed(buffer):
    overlay = Shaped(one_link(4), buffer=buffer)
    overlay.run(4)
    overlay.wires["l"].capacity = 2e6
    overlay.run(2)
    assert_good(overlay.watch(6), 0.45)
    overlay.wires["l"].capacity = 4e6
    overlay.run(8)
    assert overlay.watch(2).efficiency > 0.9


@pytest.mark.parametrize(("declared", "expected"), [(1, 1e6), (10, 2.9e6)])
def test_a_declared_capacity_is_a_ceiling(declared, expected):
    overlay = Shaped(one_link(), told=one_link(declared))
    overlay.run(3)
    outcome = overlay.watch(4)
    assert outcome.rates["f"] == near(expected, 0.03)
    assert outcome.queueing < 0.02


@pytest.mark.parametrize("loss", [0.01, 0.05, 0.15])
def test_random_loss_is_not_congestion(loss):
    overlay = Shaped(one_link(), loss=loss)
    overlay.run(8)
    assert overlay.watch(5).efficiency > 0.9 * (1 - loss)


def test_a_link_that_drops_instead_of_queueing_is_found_by_its_loss():
    overlay = Shaped(one_link(10), buffer=0.003)
    overlay.run(4)
    outcome = overlay.watch(4)
    assert outcome.efficiency > 0.9
    assert outcome.loss < 0.03


def test_traffic_that_does_not_adapt_gets_what_it_takes():
    overlay = Shaped(one_link(5))
    overlay.run(2)
    steady_traffic(overlay.network, overlay.wires["l"], 3.5e6)
    overlay.run(5)
    outcome = overlay.watch(5)
    assert outcome.rates["f"] == near(1.4e6, 0.1)
    assert (outcome.loss, outcome.queueing < 0.04) == (0, True)


def test_traffic_with_a_fixed_window_neither_starves_the_overlay_nor_is_starved():
    overlay = Shaped(one_link(5))
    overlay.run(2)
    windowed_traffic(overlay.network, overlay.wires["l"], 15)
    overlay.run(4)
    assert 0.35 < overlay.watch(6).efficiency < 0.65


def test_measuring_takes_under_two_percent_of_a_settled_link():
    overlay = Shaped(five_flows())
    overlay.run(4)
    incoming = overlay.network.hosts["h3"].parts["streams"].carried["f3"].feed.flows["f3"]
    before = incoming.delivered_bytes, overlay.wires["l4"].carried_bytes
    overlay.run(5)
    # Each 1,200 bytes of filler take 1,284 on the wire.
    data = (incoming.delivered_bytes - before[0]) * 1284 / 1200
    assert data > 0.98 * (overlay.wires["l4"].carried_bytes - before[1])
