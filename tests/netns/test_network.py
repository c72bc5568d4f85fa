"""The built network, tried with plain sockets."""

import select
import socket
import time
from pathlib import Path

import pytest

from overlayd.config.loader import load_scenario
from overlayd.testbed import errors, iproute
from tests.deploy.tools import EXAMPLE
from tests.processes import PATIENCE, wait_until

pytestmark = pytest.mark.netns
both_families = pytest.mark.parametrize("ipv6", [False, True])

PORT = 9000
PACKET_BYTES = 1000
# From linux/in.h and in6.h.
IP_RECVERR, IPV6_RECVERR = 11, 25
SHARED_LINK = {
    "links": {"l": {"capacity": "400k"}},
    "flows": {"f": {"from": "a", "to": "b", "route": ["l"]}, "g": {"from": "b", "to": "a", "route": ["l"]}},
}


def udp_socket(network, host):
    return network.namespace(host).open_socket(network.family, socket.SOCK_DGRAM)


def hop_at(network, sender, receiver, distance, patience=PATIENCE):
    """Who answers a probe with this TTL."""
    is_ipv6 = network.family == socket.AF_INET6
    level = socket.IPPROTO_IPV6 if is_ipv6 else socket.IPPROTO_IP
    with udp_socket(network, sender) as probe:
        probe.setsockopt(level, IPV6_RECVERR if is_ipv6 else IP_RECVERR, 1)
        probe.setsockopt(level, socket.IPV6_UNICAST_HOPS if is_ipv6 else socket.IP_TTL, distance)
        probe.sendto(b"probe", (network.address(receiver), PORT))
        if not select.select([probe], [], [], patience)[0]:
            return None
        ((_, _, error),) = probe.recvmsg(100, 100, socket.MSG_ERRQUEUE)[1]
    return socket.inet_ntop(network.family, error[24:40] if is_ipv6 else error[20:24])


def send(network, sender, receiver, packets):
    payload = bytes(PACKET_BYTES - (48 if network.family == socket.AF_INET6 else 28))
    with udp_socket(network, sender) as sock:
        for _ in range(packets):
            sock.sendto(payload, (network.address(receiver), PORT))


@pytest.fixture
def sink():
    """Takes what is sent to a host, which would otherwise answer with errors."""
    sockets = []

    def listen(network, *hosts):
        for host in hosts:
            sockets.append(udp_socket(network, host))
            sockets[-1].bind((network.address(host), PORT))

    yield listen
    for sock in sockets:
        sock.close()


@both_families
def test_probes_meet_one_router_for_each_link(network, ipv6):
    scenario = load_scenario(EXAMPLE)
    built = network(scenario, ipv6=ipv6)
    addresses = {link: router.address for link, router in built.topology.routers.items()}
    for flow in scenario.flows.values():
        hops = [hop_at(built, flow.sender, flow.receiver, ttl) for ttl in range(1, len(flow.route) + 3)]
        gateway = built.topology.gateways[flow.sender].address
        assert hops == [gateway, *map(addresses.get, flow.route), built.address(flow.receiver)]
    assert hop_at(built, "h5", "h1", 2) == built.address("h1")


@both_families
def test_a_silent_router_forwards_but_does_not_answer(network, ipv6):
    built = network(SHARED_LINK, ipv6=ipv6, silent_links=["l"], silent_gateways=["b"])
    assert hop_at(built, "a", "b", 1) == built.topology.gateways["a"].address
    assert hop_at(built, "a", "b", 2, patience=0.2) is None
    assert hop_at(built, "b", "a", 1, patience=0.2) is None
    built = network(SHARED_LINK, ipv6=ipv6, silent_links=["l"])
    assert hop_at(built, "a", "b", 3) == built.address("b")


@both_families
def test_flows_share_a_links_capacity_in_bytes_of_ip(network, sink, ipv6):
    built = network(SHARED_LINK, ipv6=ipv6, buffer=1.0)
    sink(built, "a", "b")
    began_at = time.monotonic()
    send(built, "a", "b", 20)
    send(built, "b", "a", 10)
    expected = {("a", "b"): 20 * PACKET_BYTES, ("b", "a"): 10 * PACKET_BYTES}
    wait_until(lambda: built.read().arrived_bytes == expected, "every packet")
    # Three packets pass at once, on the bucket.
    assert time.monotonic() - began_at >= 27 * PACKET_BYTES * 8 / 400e3
    assert built.read().links["l"].sent_bytes == 30 * PACKET_BYTES


def test_a_failed_build_names_the_command_and_holds_nothing(network, monkeypatch):
    def held():
        return sorted(Path("/proc/self/fd").iterdir()), Path("/proc/thread-self/ns/net").readlink()

    before = held()
    monkeypatch.setattr(iproute, "tally_lines", lambda _: ["qdisc add dev absent root pfifo"])
    with pytest.raises(errors.TestbedError, match="`tc qdisc add dev absent root pfifo` failed"):
        network(SHARED_LINK)
    assert held() == before


def test_a_full_buffer_drops_and_a_new_capacity_keeps_the_queue(network, sink):
    built = network(SHARED_LINK | {"links": {"l": {"capacity": "10k"}}}, buffer=200.0)
    sink(built, "b")
    before = built.read()
    send(built, "a", "b", 400)
    wait_until(lambda: built.read().links["l"].dropped_packets > 100, "drops")
    assert 150 < built.read().delays["l"] <= 200
    built.set_capacity("l", 10e6)
    # A queue that is asleep wakes for the next packet. At the old capacity it would outlast the wait.
    send(built, "a", "b", 1)
    wait_until(lambda: built.read().arrived_bytes["a", "b"] > 250 * PACKET_BYTES, "the queue to drain")
    assert 0.2 < built.read().dropped_share_since(before, "l") < 0.4
