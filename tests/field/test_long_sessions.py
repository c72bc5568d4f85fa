"""What shows only after hours or months: counters that wrap, keys that wear out, and tables that fill."""

import pytest

from overlayd.cluster.planner import CoordinatorConfig
from overlayd.session import renewal
from overlayd.session.renewal import MOST_DATAGRAMS, REVIEW_GAP, SPARE_SUBJECTS
from overlayd.transport.packet import RUN_SHIFT, STAMP_RANGE, STAMPS_PER_SECOND, first_number
from overlayd.transport.retransmit_buffer import RetransmitBuffer
from tests.streaming import Studio

FLOW = "live/origin>a"
STAMP_PERIOD = STAMP_RANGE / STAMPS_PER_SECOND


def measurer_studio():
    return Studio(coordinator_config=CoordinatorConfig(discover="streams"))


def assert_no_false_loss(studio):
    assert studio.has_all("a")
    inbound = studio.state("a")["inbound"][FLOW]
    assert (inbound["lost_packets"], inbound["repaired_packets"]) == (0, 0)
    assert inbound["queueing"] < 0.002


def just_before_the_clock_wraps(seconds):
    studio = measurer_studio()
    # With nobody else there yet, this takes no time.
    studio.network.run_until(STAMP_PERIOD - seconds)
    return studio


@pytest.mark.parametrize("is_idle", [False, True], ids=["busy", "idle"])
def test_numbers_and_stamps_cross_their_maximum(monkeypatch, is_idle):
    # Of all runs, the last; and of its numbers, nearly the last.
    nearly_last = first_number(-1) + (1 << RUN_SHIFT) - (30 if is_idle else 100)
    monkeypatch.setattr("overlayd.streams.data.source.first_number", lambda _: nearly_last)
    studio = just_before_the_clock_wraps(3)
    studio.chain("a")
    studio.run(0.5)
    outgoing = studio.hosts["origin"].parts["streams"].carried["live"].outgoing[FLOW]
    incoming = studio.hosts["a"].parts["streams"].carried["live"].feed.flows[FLOW]
    outgoing._history = RetransmitBuffer(nearly_last, 1.0)
    incoming._next = incoming._horizon = nearly_last
    incoming._runs = (nearly_last >> RUN_SHIFT, -1)
    for second in range(6):
        is_resting = is_idle and 1 <= second <= 3
        studio.play(0 if is_resting else 50, 100)
        studio.run(1)
    studio.finish(1)
    assert studio.network.now > STAMP_PERIOD
    assert outgoing._history.next_number >> RUN_SHIFT > nearly_last >> RUN_SHIFT
    assert_no_false_loss(studio)


@pytest.mark.field
def test_a_link_that_carries_only_heartbeats_for_a_whole_turn_of_the_clock():
    studio = measurer_studio()
    studio.chain("a")
    studio.play(50, 100)
    studio.run(2)
    studio.finish(1)
    studio.network.run_until(studio.network.now + 1.01 * STAMP_PERIOD)
    studio.play(50, 100)
    studio.run(2)
    studio.finish(1)
    assert_no_false_loss(studio)


@pytest.mark.parametrize("is_idle", [False, True], ids=["busy", "idle"])
def test_a_worn_key_is_replaced_at_no_loss(is_idle):
    studio = measurer_studio()
    studio.chain("a")
    peer = studio.hosts["origin"].exchange.peers["a"]
    worn, peer.session.sealed = peer.session, MOST_DATAGRAMS - 5
    studio.play(0 if is_idle else 200, 100)
    studio.run(REVIEW_GAP + 1)
    studio.play(200, 100)
    studio.run(1)
    studio.finish(1)
    assert peer.session is not worn
    assert_no_false_loss(studio)


def test_rates_hold_while_every_session_is_renewed_again_and_again(monkeypatch):
    monkeypatch.setattr(renewal, "MOST_DATAGRAMS", 0)
    monkeypatch.setattr(renewal, "REVIEW_GAP", 0.5)
    studio = Studio()
    studio.publisher(uplink=3e6)
    studio.saturate("origin", "live")
    studio.subscriber("a", subscription={"weight": 2}, max_children=0)
    studio.subscriber("b", max_children=0)
    studio.run(2)
    for _ in range(200):
        studio.run(0.02)
        assert studio.rates() == pytest.approx({FLOW: 2e6, "live/origin>b": 1e6}, rel=0.01)


@pytest.mark.field
def test_what_was_said_of_flows_that_have_ended_is_forgotten():
    studio = measurer_studio()
    studio.chain("a")
    heard = []
    for number in range(SPARE_SUBJECTS):
        studio.publish("origin", stream := f"passing-{number}")
        studio.subscribe("a", stream)
        studio.network.run_until(studio.network.now + 0.5)
        studio.network.act("a", lambda host, name=stream: host.parts["streams"].unsubscribe(name))
        studio.network.act("origin", lambda host, name=stream: host.parts["streams"].unpublish(name))
        peers = [peer for host in studio.hosts.values() for peer in host.exchange.peers.values()]
        heard.append(max(len(peer.channel.inbox) for peer in peers))
        assert max(len(peer.outbox.latest) for peer in peers) < 50
    assert SPARE_SUBJECTS < max(heard) < 1.5 * SPARE_SUBJECTS
