"""Latency, jitter, loss and queues, by netem or by the emulator, whichever this kernel calls for."""

import socket
import time
from statistics import median

import psutil
import pytest

from overlayd.runtime.net.udp_offload import BatchSocket
from tests.netns.test_network import PORT, both_families, hop_at, send, udp_socket

pytestmark = pytest.mark.netns


def one_link(**keys):
    return {
        "links": {"l": {"capacity": "100M"} | keys},
        "flows": {"f": {"from": "a", "to": "b", "route": ["l"]}},
    }


def delays(network, count, gap):
    """Of the datagrams that arrive, by their number and in the order of arrival."""
    with udp_socket(network, "a") as sender, udp_socket(network, "b") as receiver:
        batches, sent_at, found = BatchSocket(receiver, is_timed=True), [], {}
        receiver.bind((network.address("b"), PORT))
        receiver.settimeout(0.4)
        for number in range(count):
            sent_at.append(time.monotonic())
            sender.sendto(b"%d" % number, receiver.getsockname())
            time.sleep(gap)
        while runs := [(run, batches.arrived_at) for run, _ in batches.receive()]:
            found |= {int(data): at - sent_at[int(data)] for run, at in runs for data in run}
    return found


@both_families
def test_a_link_delays_in_order_and_its_router_still_answers(network, ipv6):
    built = network(one_link(latency="30ms", jitter="20ms"), ipv6=ipv6)
    found = delays(built, 100, 0.002)
    assert list(found) == list(range(100))
    assert min(found.values()) >= 0.03
    assert 0.038 < median(found.values()) < 0.08
    assert hop_at(built, "a", "b", 2) == built.topology.routers["l"].address


def test_a_link_loses_its_share(network):
    assert 220 < len(delays(network(one_link(loss="25%")), 400, 0.0002)) < 360


def test_a_long_link_holds_many_small_packets(network):
    built = network(one_link(capacity="2M", latency="250ms"))
    assert len(delays(built, 400, 0.0002)) == 400


def test_a_queue_holds_what_its_link_says(network):
    built = network(one_link(capacity="80k", queue="2s"), buffer=0.1)
    send(built, "a", "b", 50)
    assert 1.5 < built.read().delays["l"] <= 2


def test_tcp_crosses_and_no_process_is_left(network):
    before = psutil.Process().children()
    built = network(one_link(latency="1ms"))
    with (
        built.namespace("b").open_socket(built.family, socket.SOCK_STREAM) as listener,
        built.namespace("a").open_socket(built.family, socket.SOCK_STREAM) as caller,
    ):
        listener.bind((built.address("b"), PORT))
        listener.listen()
        caller.settimeout(30)
        caller.connect(listener.getsockname())
        caller.sendall(bytes(10_000))
        with listener.accept()[0] as accepted:
            assert len(accepted.recv(10_000, socket.MSG_WAITALL)) == 10_000
    built.__exit__()
    assert psutil.Process().children() == before
