"""RFC 9001, B.1.1: an AES-GCM key may seal 2^28 packets, if none is larger than 2^11 bytes."""

import pytest

from overlayd.session.channel import MAX_DATAGRAM
from overlayd.session.crypto import GREETING, GREETING_HEADER
from overlayd.session.renewal import REVIEW_GAP, Renewal
from overlayd.transport.packet import DATAGRAM_SIZES
from overlayd.wire.messages import Supply
from tests.session.pair import Pair

LIMIT = 1 << 28


def test_no_datagram_is_larger_than_the_limit_assumes():
    assert max(*DATAGRAM_SIZES, MAX_DATAGRAM) <= 1 << 11


@pytest.mark.parametrize("renewer", ["a", "b"], ids=["the sender", "the receiver"])
def test_either_side_renews_a_key_at_half_the_limit(renewer):
    pair = Pair().connect()

    class Never(Renewal):
        def is_worn(self, *_):
            return False

    # Like an older host, which waits until 2^31.
    (pair.b.peers["a"] if renewer == "a" else pair.a.peers["b"]).renewal = Never()
    worn = pair.a.peers["b"].session
    worn.sealed = LIMIT // 2 - 1000
    pair.run(REVIEW_GAP + 1)
    assert pair.a.peers["b"].session is worn
    worn.sealed = LIMIT // 2
    pair.run(REVIEW_GAP + 1)
    assert pair.a.peers["b"].session is not worn


def test_a_key_that_was_not_renewed_in_time_seals_nothing_more():
    pair = Pair().connect()
    peer = pair.a.peers["b"]
    spent, peer.session.sealed = peer.session, LIMIT - 1
    pair.a.send_data(peer, [b"data"] * 2, 1000)
    pair.a.post("b", Supply("f", 1.0))
    pair.run(2)
    assert (spent.sealed, peer.session is spent) == (LIMIT - 1, False)
    assert pair.messages("b") == [Supply("f", 1.0)]


def test_greetings_get_a_new_key_at_the_limit():
    pair = Pair()
    pair.a._handshaker._boot._counter = LIMIT - 1
    pair.connect().a.post("b", Supply("f", 1.0))
    pair.run(2)
    headers = [GREETING_HEADER.unpack_from(sent) for sent in pair.sent["a"] if sent[0] == GREETING]
    assert [counter for _, _, counter in headers[:2]] == [LIMIT, 1]
    assert headers[0][1] != headers[1][1]
    assert pair.messages("b") == [Supply("f", 1.0)]
