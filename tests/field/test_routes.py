"""Routes, addresses and firewalls that change under running daemons, in a network namespace."""

import time

import pytest

from overlayd.config.address import Endpoint
from overlayd.config.errors import InputError
from overlayd.runtime.net.sockets import open_overlay_sockets
from tests.deploy.tools import run
from tests.field.firewall import firewall, load_rules
from tests.processes import wait_until
from tests.traffic import Sink

pytestmark = [pytest.mark.netns, pytest.mark.usefixtures("machine")]

FAR = "127.0.0.3"
OUTAGE = 5


def tcp_connections(daemon):
    return run("ss", "-Htn", "state", "established", f"sport = :{daemon.listen.port}").stdout.splitlines()


def near_and_far(broadcast, daemons, **far_config):
    # The latency outlasts the stalls of a busy machine.
    origin = broadcast.publisher({"latency": "2s"}, max_children=2)
    broadcast.subscriber("near", Sink(), max_children=0)
    far = broadcast.subscriber("far", Sink(), listen=f"{FAR}:{daemons.port()}", max_children=0, **far_config)
    return origin, far


@pytest.mark.usefixtures("both_loops")
def test_send_errors_for_one_peer_neither_close_the_socket_nor_touch_another(machine, broadcast, daemons):
    origin, far = near_and_far(broadcast, daemons)
    no_fallback = f"tcp dport {{ {origin.listen.port}, {far.listen.port} }} reject"
    firewall(machine, "input", no_fallback)
    player = broadcast.play(100)
    broadcast.wait_for_data("far")

    machine.run_batch("ip", [f"route add unreachable {FAR} table local"])
    time.sleep(OUTAGE)
    assert origin.metric("overlayd_unsent_datagrams_total")[""] > 0
    machine.run_batch("ip", [f"route del unreachable {FAR} table local"])
    broadcast.wait_for_data("far", 100)

    # The first draws ICMP errors, and the second has sends fail with EPERM.
    for hook, verdict, seconds in (("input", "reject", OUTAGE), ("output", "drop", 2)):
        firewall(machine, hook, no_fallback, f"udp dport {far.listen.port} {verdict}")
        time.sleep(seconds)
        assert time.monotonic() - broadcast.sinks["far"].arrivals[-1][0] > seconds / 2
        firewall(machine, hook, no_fallback)
        broadcast.wait_for_data("far", 100)
    broadcast.finish(player, "near", "far")
    assert broadcast.sinks["near"].missing == 0


def test_throttled_egress_drops_and_counts_and_leaves_no_backlog(machine, broadcast, daemons):
    origin, _ = near_and_far(broadcast, daemons)
    machine.run_batch(
        "tc",
        [
            "qdisc add dev lo root handle 1: htb",
            "class add dev lo parent 1: classid 1:1 htb rate 1mbit",
            "qdisc add dev lo parent 1:1 bfifo limit 12000",
            f"filter add dev lo parent 1: protocol ip u32 match ip dst {FAR} flowid 1:1",
        ],
    )
    player = broadcast.play(2000)
    # By now the queues have reached their latency.
    wait_until(lambda: player.sent > 10_000)
    before, sent_before = origin.resident_bytes(), player.sent
    wait_until(lambda: player.sent > sent_before + 15_000)
    assert origin.resident_bytes() - before < 0.3 * 15_000 * 1200
    drops = origin.metric("overlayd_dropped_datagrams_total")
    assert sum(count for labels, count in drops.items() if "far" in labels) > 10_000

    machine.run_batch("tc", ["qdisc del dev lo root"])
    lifted_at, count = player.sent, broadcast.sinks["far"].count
    player.per_second = 200
    wait_until(lambda: broadcast.sinks["far"].delays[-1] < 0.2, "fresh data")
    broadcast.finish(player, "near", "far")
    # Nothing is older than the sender's queue and the receiver's wait allow.
    assert min(broadcast.sinks["far"].numbers[count:]) > lifted_at - 3 * 2 * 2000
    # Paths are measured here, so a stall of the machine may cost a few.
    assert broadcast.sinks["near"].missing < 0.02 * player.sent


def test_a_stream_falls_back_to_tcp_and_returns_to_udp(machine, broadcast, daemons):
    origin, far = near_and_far(broadcast, daemons)
    player = broadcast.play(100)
    firewall(machine, "input", f"ip daddr {FAR} meta l4proto udp drop")
    wait_until(lambda: tcp_connections(origin) + tcp_connections(far), "the fallback")
    broadcast.wait_for_data("far", 200)
    missing = broadcast.sinks["far"].missing
    firewall(machine, "input")
    wait_until(lambda: not tcp_connections(origin) + tcp_connections(far), "the return")
    broadcast.finish(player, "far")
    assert broadcast.sinks["far"].missing == missing


@pytest.mark.parametrize(
    ("wildcard", "called", "caller"),
    [
        ("0.0.0.0", "127.0.0.2", "127.0.0.1"),
        ("[::]", "127.0.0.2", "127.0.0.1"),
        ("[::]", "[fd00::2]", "[fd00::1]"),
    ],
)
def test_a_host_with_several_addresses_answers_from_the_one_that_was_called(
    machine, daemons, wildcard, called, caller
):
    machine.run_batch("ip", [f"address add fd00::{number} dev lo nodad" for number in (1, 2)])
    port, member_port = daemons.port(), daemons.port()
    # As a NAT would do. Without TCP there is no other way in.
    firewall(machine, "input", f"udp dport {member_port} ct state new drop", f"tcp dport {port} drop")
    daemons.start({"name": "a", "listen": f"{wildcard}:{port}"})
    daemons.start({"name": "b", "listen": f"{caller}:{member_port}", "join": f"{called}:{port}"}).wait_for()


def test_a_stale_nat_entry_does_not_cut_a_recreated_host_off(machine, broadcast, daemons):
    """As when a container with a published port comes back at another address, and sees only its gateway."""
    public, port = "127.0.0.9", daemons.port()

    def recreate(address):
        rules = f"""
            table ip nat {{
                chain to {{ type nat hook output priority 0; ip daddr {public} dnat to {address}; }}
                chain from {{ type nat hook postrouting priority 0; ct status dnat snat to 127.0.0.8; }}
                chain kept {{ type filter hook input priority 0; ct state invalid drop; }}
            }}"""
        load_rules(machine, rules)
        return broadcast.publisher(listen=f"{address}:{port}", advertise=f"{public}:{port}", join=None)

    origin = recreate("127.0.0.4")
    broadcast.subscriber("leaf", Sink())
    broadcast.play(100)
    broadcast.wait_for_data("leaf")
    origin.process.kill()
    origin.process.wait()
    recreate("127.0.0.5")
    broadcast.wait_for_data("leaf", 200)
    assert list(broadcast.stream("origin")["outbound"]) == ["live/origin>leaf"]


def test_an_address_that_comes_late_or_goes_for_a_while(machine, broadcast, daemons):
    late, port = "192.0.2.1", daemons.port()
    with pytest.raises(InputError, match="this machine does not have that address"):
        open_overlay_sockets(Endpoint(late, port))
    machine.run_batch("ip", [f"address add {late} dev lo"])
    origin = broadcast.publisher(listen=f"{late}:{port}")
    broadcast.subscriber("leaf", Sink())
    broadcast.play(100)
    machine.run_batch("ip", [f"address del {late}/32 dev lo"])
    wait_until(lambda: not origin.metric("overlayd_member_up")["leaf"], "the loss")
    machine.run_batch("ip", [f"address add {late} dev lo"])
    broadcast.wait_for_data("leaf", 100)


def test_ipv6_may_be_turned_off(machine, daemons):
    machine.configure({"ipv6/conf/all/disable_ipv6": 1})
    port = daemons.port()
    daemons.start({"name": "a", "listen": f"[::]:{port}"})
    daemons.start(
        {"name": "b", "listen": "[::]:0", "join": [f"[::1]:{port}", f"127.0.0.1:{port}"]}
    ).wait_for()
