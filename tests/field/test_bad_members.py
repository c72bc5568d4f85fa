"""Members that say nonsense, come back from the past, or are only half there."""

from math import inf, nan

import pytest

from overlayd.config.host.controller import ControlSettings
from overlayd.session import channel
from overlayd.sim.simulation import Simulation
from overlayd.wire.errors import Reason
from overlayd.wire.fields import MAX_PRICE, MAX_RATE
from overlayd.wire.messages import ControlMessage
from tests.overlays import cut, members, near, scenario

CHAIN = {"ab": ("a", "b", ["first"]), "bc": ("b", "c", ["second"], {"parent": "ab"})}
RIVALS = {"rival": ("c", "a", ["first", "second"])}


def spoilt(value, bad):
    if type(value) is tuple:
        return tuple(spoilt(part, bad) for part in value)
    return bad if type(value) is float else value


@pytest.mark.parametrize(
    ("algorithm", "liar"),
    [
        ("adaptive", "b"),
        *(
            pytest.param(*case, marks=pytest.mark.field)
            for case in [("adaptive", "a"), ("adaptive", "c"), ("classic", "b")]
        ),
    ],
)
def test_bad_prices_and_rates_go_no_further_and_leave_no_trace(monkeypatch, algorithm, liar):
    control = ControlSettings(algorithm=algorithm)
    simulation = Simulation(scenario({"first": 6, "second": 4}, CHAIN | RIVALS), control)
    hosts, encode, settling = (
        simulation.network.hosts,
        channel.encode_message,
        3 if algorithm == "adaptive" else 15,
    )
    simulation.run_until(settling)
    baseline, transmit, lies = simulation.rates(), hosts[liar].transmit, []

    def lying():
        def spoil(message):
            is_control = isinstance(message, ControlMessage)
            return encode(type(message)(*spoilt(tuple(message), lies[-1])) if is_control else message)

        with monkeypatch.context() as patch:
            patch.setattr(channel, "encode_message", spoil)
            return transmit()

    def repeat_everything():
        for peer in hosts[liar].exchange.peers.values():
            peer.outbox.pending, peer.flush_at = dict.fromkeys(peer.outbox.latest), 0.0
            hosts[liar].exchange.touch(peer.name)

    hosts[liar].transmit = lying
    # These are believed. The classic controller's fixed steps would never work such a price off.
    worst_allowed = (MAX_PRICE, MAX_RATE, 0.0) if algorithm == "adaptive" else ()
    for bad in (nan, inf, -inf, -1.0, 1e308, *worst_allowed):
        lies.append(bad)
        repeat_everything()
        simulation.run_until(simulation.time + 0.5)
        assert all(0 <= rate <= 1e6 * MAX_RATE for rate in simulation.rates().values())
    assert any(host.exchange.rejected[Reason.MALFORMED] for host in hosts.values())
    # It hears from both others, and would refuse anything out of range.
    assert not hosts[liar].exchange.rejected[Reason.MALFORMED]
    hosts[liar].transmit = transmit
    repeat_everything()
    simulation.run_until(simulation.time + settling)
    assert simulation.rates() == near(baseline, 0.01)


@pytest.mark.parametrize("restarted", ["a", "b"], ids=["coordinator", "member"])
def test_old_messages_do_not_outrank_a_restart(restarted):
    events = [{"at": 4, "link": "first", "capacity": 2e6}, {"at": 6, "link": "first", "capacity": 8e6}]
    simulation = Simulation(scenario({"first": 6, "second": 4}, CHAIN, events=events))
    network, held = simulation.network, []
    network.hosts[restarted].exchange._serial += 1 << 40
    network.filter = lambda source, receiver, datagram: (
        source.host != restarted or held.append((receiver, datagram, source)) or len(held) % 5
    )
    simulation.run_until(5)
    assert simulation.rates() == near({"ab": 2e6, "bc": 2e6})
    network.filter = None
    simulation.crash(restarted)
    simulation.restart(restarted)
    simulation.run_until(9)
    for receiver, datagram, source in held:
        network.inject(receiver, datagram, source)
    for step in range(40):
        simulation.run_until(9 + step / 20)
        assert simulation.rates() == near({"ab": 8e6, "bc": 4e6})
    assert sum(host.exchange.rejected.total() for host in network.hosts.values()) >= len(held)


@pytest.mark.parametrize("blocked", [("x", "y"), ("y", "x")], ids="-".join)
def test_a_partial_partition_and_a_frozen_host_do_not_spread(blocked, caplog):
    flows = {
        "first": ("hub", "x", ["one"]),
        "second": ("hub", "y", ["one"]),
        "broken": ("x", "y", ["two"]),
        "frozen": ("hub", "z", ["three"]),
    }
    simulation = Simulation(scenario({"one": 6, "two": 2, "three": 1}, flows))
    hosts = simulation.network.hosts
    simulation.run_until(2)
    caplog.set_level("INFO")

    def assert_steady(seconds):
        for _ in range(10 * seconds):
            simulation.run_until(simulation.time + 0.1)
            assert [simulation.rates()[name] for name in ("first", "second")] == near([3e6, 3e6])
            assert members(simulation) >= {"hub", "x", "y"}

    cut(simulation, blocked)
    assert_steady(60)
    assert simulation.rates()["broken"] == 0
    cut(simulation)
    frozen = simulation.network.crash("z")
    assert_steady(10)
    hosts["z"] = frozen
    simulation.network.act("z", lambda _: None)
    assert_steady(5)
    assert simulation.rates() == near({"first": 3e6, "second": 3e6, "broken": 2e6, "frozen": 1e6})
    # Each change of a host's standing is logged.
    assert 4 <= len(caplog.records) <= 12
