"""The latest value on each subject arrives, in few and small datagrams."""

import pytest

from overlayd.session.channel import MAX_DATAGRAM
from overlayd.session.crypto import REPLAY_WINDOW, ReplayWindow
from overlayd.wire.errors import Rejected
from overlayd.wire.messages import PART_BYTES, PriceUpdate, SharePart, Supply
from tests.session.pair import LATENCY, Pair


@pytest.mark.parametrize("seed", range(20))
def test_values_never_go_back_and_the_latest_arrives(seed):
    pair = Pair(seed, loss=0.25, duplication=0.25, jitter=0.08).connect()
    for rate in range(100):
        pair.a.post("b", Supply(f"f{rate % 5}", float(rate)))
        pair.run(0.005)
    pair.run(10)
    for flow in range(5):
        rates = [message.rate for message in pair.messages("b") if message.flow == f"f{flow}"]
        assert rates == sorted(rates)
        assert rates[-1] == 95 + flow


def test_an_outage_leaves_no_backlog():
    pair = Pair().connect()
    pair.muted = {"a"}
    for rate in range(50):
        pair.a.post("b", Supply("f", float(rate)))
        pair.run(0.1)
    pair.muted = set()
    pair.run(2)
    assert set(pair.messages("b")) == {Supply("f", 49.0)}


def test_messages_share_a_datagram_and_a_lazy_one_rides_along():
    pair = Pair().connect()
    pair.a.post("b", Supply("lazy", 1.0), lazy=True)
    assert pair.a.transmit() == []
    for flow in range(30):
        pair.a.post("b", Supply(f"f{flow}", 1.0))
    [(_, datagram)] = pair.a.transmit()
    pair.inject("b", datagram)
    assert len(pair.messages("b")) == 31


def test_a_flood_arrives_whole_in_bounded_datagrams():
    pair = Pair(loss=0.1).connect()
    flood = [Supply(f"{number:0{1 + number % 100}}", 1.0) for number in range(3000)]
    flood += [SharePart(8000 + part, 8192, 2**63 - 1, bytes(PART_BYTES)) for part in range(50)]
    for message in flood:
        pair.a.post("b", message)
    pair.run(10)
    assert set(pair.messages("b")) == set(flood)
    assert max(map(len, pair.sent["a"])) <= MAX_DATAGRAM


def test_only_periodic_messages_are_repeated_unchanged():
    pair = Pair().connect()
    for _ in range(3):
        pair.a.post("b", Supply("f", 1.0))
        pair.a.post("b", PriceUpdate("l", 1.0))
        pair.run(3 * LATENCY)
    assert pair.messages("b") == [Supply("f", 1.0)] + [PriceUpdate("l", 1.0)] * 3


def test_a_lost_message_is_sent_again_unless_periodic_or_withdrawn():
    pair = Pair().connect()
    for message in (Supply("kept", 1.0), Supply("withdrawn", 1.0), PriceUpdate("l", 1.0)):
        pair.a.post("b", message)
    pair.a.transmit()
    pair.a.retain(lambda _, message: message[0] != "withdrawn")
    pair.run(1)
    assert pair.messages("b") == [Supply("kept", 1.0)]


@pytest.mark.parametrize("highest", [5000, 2**32, 2**64 - 1])
def test_replay_window_admits_each_recent_counter_once(highest):
    window = ReplayWindow()
    assert window.admit(highest)
    assert not window.admit(highest - REPLAY_WINDOW + 1)
    for counter in (highest, highest - REPLAY_WINDOW + 1, highest - REPLAY_WINDOW, 0):
        with pytest.raises(Rejected):
            window.admit(counter)
