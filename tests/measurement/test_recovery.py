"""Estimates that a bad spell has brought down, and paths that mislead."""

from random import Random

import pytest

from overlayd.measurement.estimate import LEAST_CAPACITY
from overlayd.session.crypto import DATA, FRAME_AND_DATA
from overlayd.session.peer import RoundTrip
from overlayd.topics.pricing.branch_switch import LONG_WAIT, BranchSwitch
from overlayd.transport.retransmit_buffer import RetransmitBuffer
from overlayd.wire.messages import AskTrain, Gaps
from tests.measurement.shaped import Shaped
from tests.measurement.test_estimation import assert_good, one_link
from tests.measurement.test_streams import studio_with


@pytest.mark.parametrize("jitter", [0, 0.002, 0.012])
def test_a_link_that_fades_for_seconds_is_filled_again(jitter):
    overlay = Shaped(one_link(1), latency=0.02, jitter=jitter)
    overlay.run(3)
    overlay.wires["l"].capacity /= 50
    overlay.run(3)
    overlay.wires["l"].capacity *= 50
    overlay.run(12)
    # One packet takes 10 ms on this link.
    assert_good(overlay.watch(15), queueing=0.02 + jitter)


@pytest.mark.parametrize("jitter", [0.005, 0.012])
def test_packets_that_overtake_each_other_are_not_lost(jitter):
    overlay = Shaped(one_link(5), latency=0.02, jitter=jitter)
    overlay.run(3)
    assert_good(overlay.watch(8), queueing=0.02 + jitter)


def test_jitter_that_is_larger_than_a_long_queue_is_none():
    overlay = Shaped(one_link(1), latency=0.045, jitter=0.04)
    overlay.run(10)
    assert overlay.watch(10).efficiency > 0.9


def test_a_low_limit_that_nothing_tests_eases():
    studio = studio_with(origin=(100, 100), a=(100, 2))
    studio.chain("a")
    studio.play(50)
    studio.run(2)
    wire, link = studio.network.fabric.wires["a down"], "path:origin>a"
    wire.capacity /= 20
    studio.run(3)
    studio.finish(0)
    wire.capacity *= 20
    assert LEAST_CAPACITY <= studio.hosts["origin"].controller.links[link].capacities[link] < 0.4
    studio.run(13)
    assert studio.hosts["origin"].controller.links[link].capacities[link] > 1


def test_a_survey_begins_although_the_first_packets_were_lost():
    overlay = Shaped(one_link())
    overlay.network.filter = lambda _, __, datagram: datagram[0] not in (DATA, FRAME_AND_DATA)
    overlay.run(2)
    overlay.network.filter = None
    overlay.run(3)
    assert_good(overlay.watch(3))


@pytest.mark.long
def test_a_survey_that_lost_most_of_its_train_is_made_up_for():
    overlay, draw = Shaped(one_link(2), latency=0.02, jitter=0.006, seed=8), Random(8)
    overlay.network.filter = lambda *_: draw.random() > 0.3
    overlay.run(6)
    overlay.network.filter = None
    overlay.run(12)
    assert_good(overlay.watch(5))


def test_the_end_of_an_earlier_senders_survey_starts_no_flood():
    overlay = Shaped(one_link())
    stale = AskTrain("f", 0, 0, is_surveyed=True)
    overlay.network.act("a", lambda host: host.transport.receive("b", stale))
    assert overlay.network.hosts["a"].parts["streams"].carried["f"].outgoing["f"].awaits_survey


def test_repairs_that_were_asked_for_long_ago_are_not_sent():
    history = RetransmitBuffer(0, latency=0.5)
    history.record([(number, 0, b"x") for number in range(100)], bytes(100), now=0.0)
    history.note_gaps(Gaps("f", 0, 0, ((0, 100),)), now=0.1, round_trip=RoundTrip())
    assert history.take_repair(0.1) is not None
    assert history.take_repair(1.1) is None


@pytest.mark.parametrize(("ceiling", "is_back"), [(10.0, False), (100.0, True)])
def test_a_topic_that_was_shut_out_by_a_narrow_link_returns_once_that_is_wide(ceiling, is_back):
    gate = BranchSwitch()
    for tick in range(100):
        gate.review(1.0, float("inf") if gate.is_open else 0.0, 10.0, True, tick / 10)
    assert not gate.is_open and gate.deadline > LONG_WAIT
    gate.review(1.0, 0.0, ceiling, True, 10.0)
    assert gate.is_open == is_back
