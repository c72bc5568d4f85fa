"""A peer that does not answer over UDP is tried over TCP, and later over UDP again."""

from overlayd.session.crypto import GREETING
from overlayd.session.exchange import News
from overlayd.session.peer import TRY_TCP_AFTER
from overlayd.session.renewal import LONGEST_UDP_GAP, REVIEW_GAP
from overlayd.wire.messages import Supply
from tests.session.pair import Pair


def uses_tcp(pair):
    return pair.a.peers["b"].address.tcp, pair.b.peers["a"].address.tcp


def test_udp_is_used_where_it_works():
    pair = Pair()
    pair.carries = {"udp", "tcp"}
    pair.connect().run(5)
    assert uses_tcp(pair) == (False, False)


def test_tcp_is_tried_after_a_wait():
    pair = Pair()
    pair.carries = {"tcp"}
    pair.b.watch("a", pair)
    pair.b.post("a", Supply("f", 1.0))
    pair.run(TRY_TCP_AFTER)
    assert pair.arrivals["a"] == []
    pair.run(0.2)
    assert (pair.messages("a"), uses_tcp(pair)) == ([Supply("f", 1.0)], (True, True))


def test_a_pair_moves_to_tcp_when_udp_stops_and_back_when_tcp_does():
    pair = Pair().connect()
    for rate, protocol in enumerate(["tcp", "udp"]):
        pair.carries = {protocol}
        pair.a.post("b", Supply("f", float(rate)))
        pair.run(2)
        assert (pair.messages("b")[-1], uses_tcp(pair)) == (Supply("f", rate), (protocol == "tcp",) * 2)
        assert not pair.a.is_silent("b")


def fallen_back(pair):
    pair.carries = {"tcp"}
    pair.connect().run(2)
    assert uses_tcp(pair) == (True, True)
    return pair


def test_a_pair_returns_to_udp_while_tcp_still_works():
    pair = fallen_back(Pair())
    pair.carries = {"udp", "tcp"}
    pair.run(2 * REVIEW_GAP)
    assert uses_tcp(pair) == (False, False)
    assert News.SILENT not in pair.news("a") + pair.news("b")


def test_tries_of_udp_grow_rare_and_disturb_nothing():
    pair = fallen_back(Pair())
    session, before = pair.a.peers["b"].session, len(pair.sent["a"])
    pair.run(LONGEST_UDP_GAP)
    assert 4 <= [datagram[0] for datagram in pair.sent["a"][before:]].count(GREETING) <= 7
    assert pair.a.peers["b"].session is session
    assert News.SILENT not in pair.news("a")


def test_hosts_that_were_told_to_use_tcp_stay_on_it():
    pair = fallen_back(Pair(tcp=True))
    pair.carries = {"udp", "tcp"}
    pair.run(4 * REVIEW_GAP)
    assert uses_tcp(pair) == (True, True)
