"""Handshakes, restarts, moves and silence."""

import os

import pytest

from overlayd.session import setup
from overlayd.session.exchange import Exchange, News
from overlayd.session.peer import FORGET_AFTER, Address
from overlayd.wire.errors import Reason
from overlayd.wire.messages import Supply
from tests.session.pair import ELSEWHERE, KEY, LATENCY, Pair, other


def test_first_message_arrives_after_three_trips():
    pair = Pair()
    pair.a.post("b", Supply("f", 1.0))
    pair.run(3.1 * LATENCY)
    assert pair.arrivals["b"] == [News.CONNECTED, Supply("f", 1.0)]


def test_a_caller_learns_who_the_coordinator_is():
    pair = Pair()
    pair.b.call_coordinator(pair.addresses["a"])
    pair.run(0.1)
    assert pair.b.coordinator == "a"
    assert pair.news("a") == pair.news("b") == [News.CONNECTED]


def test_simultaneous_open_makes_one_session():
    pair = Pair().connect()
    assert pair.news("a") == pair.news("b") == [News.CONNECTED]
    assert not pair.a.rejected + pair.b.rejected


@pytest.mark.parametrize("seed", range(30))
def test_simultaneous_open_ends_in_one_session_on_a_bad_path(seed):
    pair = Pair(seed, loss=0.3, duplication=0.3, jitter=0.1).connect()
    pair.a.post("b", Supply("f", 1.0))
    pair.b.post("a", Supply("g", 2.0))
    pair.run(10)
    assert (pair.messages("b")[-1], pair.messages("a")[-1]) == (Supply("f", 1.0), Supply("g", 2.0))
    # So much loss starts a new handshake now and then.
    pair.loss = 0.0
    pair.run(2)
    assert pair.a.peers["b"].session.nonces == pair.b.peers["a"].session.nonces[::-1]


def test_another_key_gets_no_answer_from_a_member():
    pair = Pair()
    pair.restart("b", key=b"x" * 32)
    pair.a.post("b", Supply("f", 1.0))
    pair.run(1)
    assert set(pair.b.rejected) == {Reason.AUTHENTICATION}
    assert pair.sent["b"] == pair.arrivals["b"] == []


@pytest.mark.parametrize(("name", "addressee"), [("c", "d"), ("b", None), ("c", None)])
def test_greetings_for_someone_else_are_refused(name, addressee):
    pair, stranger = Pair(), Exchange(name, (KEY,), False, os.urandom)
    if addressee:
        stranger.introduce(addressee, ELSEWHERE)
        stranger.watch(addressee, pair)
    else:
        stranger.call_coordinator(ELSEWHERE)
    [(_, greeting)] = stranger.transmit()
    assert not pair.inject("b", greeting)
    assert pair.b.rejected == {Reason.MISDIRECTED: 1}


def test_peers_are_limited(monkeypatch):
    monkeypatch.setattr(setup, "MAX_PEERS", 1)
    pair, third = Pair(), Exchange("c", (KEY,), False, os.urandom)
    third.call_coordinator(ELSEWHERE)
    assert not pair.inject("a", third.transmit()[0][1])
    assert pair.a.rejected == {Reason.TOO_MANY_PEERS: 1}


def test_a_restarted_host_is_told_the_latest_values_again():
    pair = Pair().connect()
    for rate in (1.0, 2.0):
        pair.a.post("b", Supply("f", rate))
        pair.run(0.1)
    pair.restart("b")
    pair.run(2)
    assert pair.messages("b") == [Supply("f", 2.0)]
    assert not pair.a.is_silent("b")


@pytest.mark.parametrize("restarted", [None, "a", "b"])
def test_a_recording_changes_nothing(restarted):
    pair = Pair().connect()
    pair.a.post("b", Supply("old", 1.0))
    pair.b.post("a", Supply("old", 1.0))
    pair.run(1)
    recordings = {name: list(pair.sent[other(name)]) for name in "ab"}
    if restarted:
        pair.restart(restarted)
        pair.connect().run(2)
    for name, recording in recordings.items():
        host, peer = pair.hosts[name], pair.hosts[name].peers[other(name)]
        before = (peer.session, peer.address, list(pair.arrivals[name]))
        counted = host.rejected.total()
        accepted = [datagram for datagram in recording if pair.inject(name, datagram)]
        # An opening from before the peer's restart looks new, and is answered to no effect.
        assert accepted == (recording[:1] if restarted == other(name) else [])
        assert host.rejected.total() - counted == len(recording) - len(accepted)
        assert (peer.session, peer.address, pair.arrivals[name]) == before
    pair.a.post("b", Supply("new", 2.0))
    pair.run(2 * LATENCY)
    assert pair.messages("b")[-1] == Supply("new", 2.0)


def test_a_recording_opens_no_session_with_a_host_that_has_just_started():
    pair = Pair()
    pair.a.post("b", Supply("f", 1.0))
    pair.run(1)
    pair.restart("b")
    for datagram in pair.sent["a"]:
        pair.inject("b", datagram)
    assert pair.arrivals["b"] == []
    assert set(pair.b.rejected) == {Reason.REPLAY, Reason.UNKNOWN_SESSION}


def test_a_session_follows_its_peer_to_a_new_address():
    pair = Pair().connect()
    pair.addresses["b"] = Address("198.51.100.7", 7)
    pair.b.post("a", Supply("f", 1.0))
    pair.run(3)
    assert pair.a.peers["b"].address == pair.addresses["b"]
    assert pair.news("a") == pair.news("b") == [News.CONNECTED]


@pytest.mark.parametrize("muted", ["a", "b", "ab"])
def test_silence_in_any_direction_is_noticed_by_both_and_ends(muted):
    pair = Pair().connect()
    pair.muted = set(muted)
    pair.run(2)
    assert (pair.a.is_silent("b"), pair.b.is_silent("a")) == (True, True)
    pair.run(10)
    pair.muted = set()
    pair.run(1)
    for name in "ab":
        assert [news for news in pair.news(name) if news is not News.CONNECTED] == [
            News.SILENT,
            News.ANSWERING,
        ]


def test_a_quiet_pair_only_pings():
    pair = Pair().connect()
    pair.run(40)
    assert len(pair.sent["a"]) + len(pair.sent["b"]) < 2 * 40 / 0.4 + 20
    assert pair.news("a") == pair.news("b") == [News.CONNECTED]


def test_a_peer_that_nobody_needs_is_forgotten():
    pair = Pair()
    pair.a.post("b", Supply("f", 1.0))
    pair.run(FORGET_AFTER + 1)
    assert pair.a.peers == pair.b.peers == {}
