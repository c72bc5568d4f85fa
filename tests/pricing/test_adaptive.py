import pytest

from overlayd.config.host.controller import ControlSettings
from overlayd.sim.network import Conditions
from overlayd.sim.simulation import Simulation
from overlayd.solver.solver import solve
from overlayd.wire.messages import Bid, Demand, Offer, Quote
from tests.overlays import FIVE_FLOWS_OPTIMUM, assert_optimal, five_flows, guard_capacities, near, scenario


def settled(scenario, seconds=5, **options):
    simulation = guard_capacities(Simulation(scenario, **options))
    simulation.run_until(seconds)
    return simulation


@pytest.mark.parametrize("owner", ["sender", "receiver"])
def test_the_example_reaches_the_optimal_rates_and_prices(owner):
    state = settled(five_flows(), control=ControlSettings(owner=owner)).state()
    optimum = solve(five_flows())
    assert {name: flow["rate"] for name, flow in state["flows"].items()} == near(FIVE_FLOWS_OPTIMUM)
    assert state["utility"] == pytest.approx(4.852, abs=0.001)
    prices = {name: link["price"] for name, link in state["links"].items()}
    assert prices == pytest.approx(optimum.link_prices, abs=0.002)
    relay_prices = {name: flow["relay_price"] for name, flow in state["flows"].items()}
    assert relay_prices == pytest.approx(optimum.relay_prices, abs=0.002)


def test_no_price_has_travelled_at_time_zero():
    simulation = Simulation(five_flows())
    assert [simulation.rates()[name] for name in ("f2", "f3", "f4", "f5")] == [0, 0, 0, 0]


def test_a_settled_overlay_sends_only_heartbeats():
    simulation = settled(five_flows())
    messages, datagrams = simulation.sent_messages, simulation.network.sent_datagrams
    simulation.run_until(15)
    assert simulation.sent_messages == messages
    assert 0 < simulation.network.sent_datagrams - datagrams < 500


@pytest.mark.parametrize("scale", [1e-3, 1, 1e5])
def test_weights_split_a_link_at_any_scale(scale):
    flows = {"light": ("a", "b", ["l"]), "heavy": ("c", "d", ["l"], {"utility": {"weight": 3}})}
    assert settled(scenario({"l": 4 * scale}, flows)).rates() == near(
        {"light": 1e6 * scale, "heavy": 3e6 * scale}
    )


def test_minimum_and_maximum_rates_bind_through_the_tree():
    flows = {
        "feed": ("a", "b", ["l"]),
        "needy": ("b", "c", [], {"parent": "feed", "min_rate": 8e6}),
        "modest": ("b", "d", [], {"parent": "feed", "max_rate": 1e6}),
        "rival": ("e", "f", ["l"], {"utility": {"weight": 100}}),
    }
    rates = settled(scenario({"l": 10}, flows)).rates()
    assert rates == near({"feed": 8e6, "needy": 8e6, "modest": 1e6, "rival": 2e6})


def test_a_child_that_is_priced_out_keeps_its_minimum():
    flows = {
        "feed": ("a", "b", ["wide"]),
        "child": ("b", "c", ["l"], {"parent": "feed", "min_rate": 4e6}),
        "rival": ("d", "e", ["l"], {"utility": {"weight": 100}}),
    }
    assert settled(scenario({"wide": 50, "l": 10}, flows)).rates() == near(
        {"feed": 50e6, "child": 4e6, "rival": 6e6}
    )


def test_minimum_rates_may_fill_a_link():
    flows = {"x": ("a", "b", ["l"], {"min_rate": 7e6}), "y": ("c", "d", ["l"], {"min_rate": 3e6})}
    assert settled(scenario({"l": 10}, flows)).rates() == near({"x": 7e6, "y": 3e6})


def test_host_limits_are_shared_like_links():
    hosts = {"a": {"uplink": 9e6}, "c": {"downlink": 4e6}}
    flows = {"ab": ("a", "b", []), "ac": ("a", "c", []), "dc": ("d", "c", [])}
    assert_optimal(settled(scenario({}, flows, hosts=hosts)))


@pytest.mark.parametrize(
    "utility",
    [
        {"kind": "alpha", "alpha": 16},
        {"kind": "alpha", "alpha": 0.05},
        {"kind": "power", "exponent": 0.95},
        {"kind": "log1p"},
        {"weight": 1e-9},
    ],
)
@pytest.mark.parametrize("capacity", [0.01, 1e4])
def test_extreme_utilities_settle_without_a_rejected_message(utility, capacity):
    more = {"utility": utility}
    flows = {
        "x": ("a", "b", ["l", "m"], more),
        "y": ("b", "c", ["m"], more | {"parent": "x"}),
        "z": ("d", "e", ["l"], more),
    }
    simulation = settled(scenario({"l": capacity, "m": capacity * 1.5}, flows), seconds=8)
    assert_optimal(simulation)
    assert not any(host.exchange.rejected for host in simulation.network.hosts.values())


@pytest.mark.parametrize("latency", [0, 0.3])
def test_any_latency_will_do(latency):
    assert_optimal(settled(five_flows(), seconds=2 + 100 * latency, conditions=Conditions(latency)))


def test_rates_follow_events_and_an_ended_flow_goes_at_once():
    events = [
        {"at": 2, "link": "l1", "capacity": 3e6},
        {"at": 4, "stop": "f3"},
        {"at": 6, "link": "l1", "capacity": 1e9},
        {"at": 8, "start": "f3"},
    ]
    simulation = guard_capacities(Simulation(five_flows(*events)))
    for time in (1.9, 3.9, 4.5, 7.9, 9.9):
        simulation.run_until(time)
        assert_optimal(simulation, least=0.99)


@pytest.mark.parametrize(
    ("sender", "receiver", "lie"),
    [
        ("h2", "h0", Demand("f3", 0, 1, ((1e12, 1e200, -1e200),))),
        ("h2", "h0", Demand("f3", 0, 1, ())),
        ("h2", "h0", Quote("l3", "f2", 1, 0, 1e200, 1e200, 1e12, 1e-30)),
        ("h0", "h2", Bid("l3", "f2", 1, 0, 1e-30, 1e200, 1e200)),
        ("h0", "h2", Offer("f3", 1, 0, 1e-30, 1.0)),
    ],
)
def test_extreme_values_from_a_member_do_not_spread_or_last(sender, receiver, lie):
    simulation = settled(five_flows(), seconds=2)
    simulation.network.act(sender, lambda host: host.exchange.post(receiver, lie))
    simulation.run_until(4)
    simulation.crash(sender)
    simulation.restart(sender)
    simulation.run_until(20)
    assert_optimal(simulation)
    hosts = simulation.network.hosts.values()
    assert not any(host.exchange.rejected["malformed"] for host in hosts)


def test_a_host_with_no_part_in_a_flow_is_not_heard():
    simulation = settled(five_flows(), seconds=2)
    lie = Quote("l1", "f1", 1, 0, 1e9, 0.0, 1.0, 0.001)
    simulation.network.act("h1", lambda host: host.exchange.post("h0", lie))
    simulation.run_until(3)
    assert simulation.rates() == near(FIVE_FLOWS_OPTIMUM)
