"""Data is sealed like frames, and frames ride on it."""

import pytest

from overlayd.session.crypto import DATA, FRAME, FRAME_AND_DATA, FRAME_OVERHEAD
from overlayd.wire.codec import pack
from overlayd.wire.errors import Reason
from overlayd.wire.messages import Supply
from tests.session.pair import Pair

SIZE = 1024
PACKET = b"a packet that nobody else may read"
SUPPLY = Supply("a flow with a secret name", 1.0)
with_and_without_rider = pytest.mark.parametrize("messages", [[], [SUPPLY]], ids=["alone", "with rider"])


@pytest.fixture
def pair():
    pair = Pair().connect()
    pair.packets = []
    pair.b.on_data = lambda sender, packet: pair.packets.append((sender, packet))
    return pair


def send(pair, packets, messages=()):
    for message in messages:
        pair.a.post("b", message)
    pair.a.send_data(pair.a.peers["b"], packets, SIZE)
    return [datagram for _, datagram in pair.a.transmit()]


@with_and_without_rider
def test_data_is_unreadable_and_arrives_once(pair, messages):
    [datagram] = send(pair, [PACKET], messages)
    assert PACKET not in datagram
    assert SUPPLY.flow.encode() not in datagram
    assert [pair.inject("b", datagram) for _ in range(2)] == [True, False]
    assert (pair.packets, pair.messages("b")) == ([("a", PACKET)], messages)
    assert pair.b.rejected == {Reason.REPLAY: 1}


@with_and_without_rider
def test_damaged_or_relabelled_data_is_refused(pair, messages):
    [datagram] = send(pair, [PACKET], messages)
    number, size = int.from_bytes(datagram), len(datagram)
    damaged = [(number ^ 1 << bit).to_bytes(size) for bit in range(8 * size)]
    damaged += [bytes([kind]) + datagram[1:] for kind in {FRAME, DATA, FRAME_AND_DATA} - {datagram[0]}]
    assert not any(pair.inject("b", one) for one in damaged)
    assert (pair.packets, pair.messages("b"), pair.b.rejected.total()) == ([], [], len(damaged))
    assert pair.inject("b", datagram)


def test_data_of_an_earlier_session_is_refused(pair):
    [datagram] = send(pair, [PACKET])
    pair.restart("a")
    pair.connect()
    assert not pair.inject("b", datagram)
    assert (pair.packets, pair.b.rejected[Reason.UNKNOWN_SESSION] > 0) == ([], True)


def test_a_frame_rides_on_the_last_packet_only(pair):
    assert [datagram[0] for datagram in send(pair, [PACKET] * 3, [SUPPLY])] == [DATA, DATA, FRAME_AND_DATA]


@pytest.mark.parametrize("spare", range(0, 100, 3))
def test_a_rider_never_makes_a_datagram_too_large(pair, spare):
    packet = bytes(SIZE - FRAME_OVERHEAD - spare)
    datagrams = send(pair, [packet], [SUPPLY])
    assert max(map(len, datagrams)) <= SIZE
    assert all(pair.inject("b", datagram) for datagram in datagrams)
    assert (pair.packets, pair.messages("b")) == ([("a", packet)], [SUPPLY])


def test_a_lost_rider_is_sent_again_without_the_data(pair):
    send(pair, [PACKET], [SUPPLY])
    pair.run(0.2)
    assert (pair.packets, pair.messages("b")) == ([], [SUPPLY])


def test_steady_data_carries_the_pings(pair):
    before = len(pair.sent["a"])
    for _ in range(300):
        pair.a.send_data(pair.a.peers["b"], [PACKET], SIZE)
        pair.run(0.01)
    assert {datagram[0] for datagram in pair.sent["a"][before:]} == {DATA, FRAME_AND_DATA}
    assert not pair.a.is_silent("b")


@pytest.mark.parametrize(
    "plain", [b"", b"\0", b"\0\0data", b"\xff\xff" + pack((9, 0, 0, False, ())) + b"data"]
)
def test_a_wrong_rider_length_is_counted(pair, plain):
    assert not pair.inject("b", pair.a.peers["b"].session.seal(plain, FRAME_AND_DATA))
    assert (pair.packets, pair.b.rejected) == ([], {Reason.MALFORMED: 1})
