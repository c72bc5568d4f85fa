"""Real daemons carry real datagrams. Long latencies keep a busy machine from costing any."""

import signal

import pytest

from tests.processes import wait_until
from tests.traffic import Broadcast, Sink

PATIENT = {"latency": "5s"}


def flows_on(sink, count=50):
    target = sink.count + count
    wait_until(lambda: sink.count >= target, "more data")


@pytest.mark.long
def test_two_percent_loss_on_every_hop_is_repaired(daemons):
    with Broadcast(daemons, loss=0.02) as broadcast:
        broadcast.publisher(PATIENT)
        broadcast.subscriber("relay")
        broadcast.subscriber("leaf", Sink())
        player = broadcast.play(500)
        flows_on(broadcast.sinks["leaf"], 1000)
        broadcast.finish(player, "leaf")
        assert broadcast.sinks["leaf"].numbers == list(range(player.sent))
        assert sum(proxy.dropped for proxy in broadcast.proxies) > 10


@pytest.mark.long
def test_parity_restores_what_no_repair_could_reach_in_time(daemons):
    with Broadcast(daemons, loss=0.02, delay=0.3) as broadcast:
        broadcast.publisher({"latency": "300ms"}, discover="off")
        broadcast.subscriber("far", Sink())
        broadcast.play(300)

        def inbound():
            return broadcast.stream("far")["inbound"]["live/origin>far"]

        wait_until(lambda: inbound()["restored_packets"] > 10, "parity")
        before = inbound()
        flows_on(broadcast.sinks["far"], 2000)
        after = inbound()
        restored, lost = (after[key] - before[key] for key in ("restored_packets", "lost_packets"))
        assert restored > 10 * max(lost, 1)


def test_a_killed_relay_is_bypassed_and_the_host_above_it_loses_nothing(broadcast):
    broadcast.publisher(PATIENT)
    broadcast.subscriber("above", Sink())
    relay = broadcast.subscriber("relay")
    broadcast.subscriber("leaf", Sink())
    player = broadcast.play(200)
    flows_on(broadcast.sinks["leaf"])
    relay.stop(signal.SIGKILL)
    wait_until(lambda: broadcast.parent("leaf") == ["above"])
    flows_on(broadcast.sinks["leaf"])
    broadcast.finish(player, "above", "leaf")
    assert broadcast.sinks["above"].numbers == list(range(player.sent))
    assert broadcast.sinks["leaf"].numbers == sorted(set(broadcast.sinks["leaf"].numbers))


@pytest.mark.parametrize("transport", ["udp", "tcp"])
@pytest.mark.long
def test_a_relay_that_leaves_cleanly_costs_nothing(broadcast, transport):
    broadcast.publisher(PATIENT, transport=transport)
    relay = broadcast.subscriber("relay", transport=transport)
    broadcast.subscriber("leaf", Sink(), transport=transport)
    player = broadcast.play(200, size=3000)
    flows_on(broadcast.sinks["leaf"])
    assert relay.stop() == 0
    flows_on(broadcast.sinks["leaf"])
    broadcast.finish(player, "leaf")
    assert broadcast.sinks["leaf"].numbers == list(range(player.sent))


@pytest.mark.long
def test_a_stream_outlives_a_killed_and_restarted_coordinator(broadcast, daemons):
    coordinator = broadcast.host("hub", state_dir="state")
    broadcast.publisher(PATIENT)
    broadcast.subscriber("relay")
    broadcast.subscriber("leaf", Sink())
    player = broadcast.play(200)
    state_file = daemons.folder / "state" / "coordinator.json"
    wait_until(lambda: state_file.exists() and state_file.read_text().count('"leaf"') > 1)
    coordinator.stop(signal.SIGKILL)
    flows_on(broadcast.sinks["leaf"])
    daemons.start(coordinator.config).wait_for()
    broadcast.subscriber("late", Sink())
    flows_on(broadcast.sinks["late"])
    broadcast.finish(player, "leaf", "late")
    assert broadcast.sinks["leaf"].numbers == list(range(player.sent))
    assert [broadcast.parent(name) for name in ("leaf", "late")] == [["relay"], ["leaf"]]
