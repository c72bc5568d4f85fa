"""A host with the wrong key or a name in use learns why, and disturbs nobody."""

from random import Random

import pytest

from overlayd.session.crypto import GREETING, KEY_HINT
from overlayd.session.exchange import Exchange, News
from overlayd.session.peer import CONTEST
from overlayd.session.setup import HINT_GAP
from overlayd.wire.errors import Reason
from overlayd.wire.messages import Supply
from tests.session.pair import ELSEWHERE, KEY, Pair

OTHER_KEY = b"x" * 32
CALL_GAP = 0.05


def newcomer(name, key=KEY):
    return Exchange(name, (key,), False, Random(99).randbytes)


def call(pair, caller, duration):
    """The caller calls the coordinator from elsewhere until it is let in. Returns the answers."""
    answers = []
    for _ in range(round(duration / CALL_GAP)):
        caller.now = pair.now
        if caller.coordinator is None:
            caller.call_coordinator(pair.addresses["a"])
        for _, datagram in caller.transmit():
            pair.inject("a", datagram)
        pair.run(CALL_GAP)
        while pair.astray:
            answers.append(pair.astray.pop(0))
            caller.receive(answers[-1], pair.addresses["a"])
    return answers


def assert_undisturbed(pair, session):
    pair.a.post("b", Supply("f", 1.0))
    pair.run(0.1)
    assert (pair.a.peers["b"].session, pair.a.peers["b"].address) == (session, pair.addresses["b"])
    assert pair.arrivals["b"] == [News.CONNECTED, Supply("f", 1.0)]
    assert not pair.b.is_name_taken


def test_a_wrong_key_draws_a_hint_that_changes_nothing_else():
    pair, caller = Pair().connect(), newcomer("c", OTHER_KEY)
    session = pair.a.peers["b"].session
    assert [hint[0] for hint in call(pair, caller, CALL_GAP)] == [KEY_HINT]
    assert caller.key_hint == pair.addresses["a"]
    assert (caller.peers, caller.coordinator, list(caller.arrivals), caller.transmit()) == ({}, None, [], [])
    assert (list(pair.a.peers), pair.a.rejected) == (["b"], {Reason.AUTHENTICATION: 1})
    assert_undisturbed(pair, session)


def test_hints_are_rare():
    pair = Pair()
    for _ in range(1000):
        pair.inject("a", bytes([GREETING]) + bytes(60))
        pair.run(0.001)
    assert 0.9 / HINT_GAP <= len(pair.astray) <= 1 / HINT_GAP + 1


def test_a_hint_is_smaller_than_any_greeting_that_draws_one():
    pair, drawn = Pair(), []
    for size in range(1, 60):
        pair.inject("a", bytes([GREETING]).ljust(size, b"\0"))
        pair.run(2 * HINT_GAP)
        if pair.astray:
            drawn.append(len(pair.astray.pop()) / size)
    assert 0 < max(drawn) < 0.5


def test_a_hint_is_ignored_while_the_coordinator_answers():
    pair = Pair().connect()
    hint = bytes([KEY_HINT]) + pair.sent["b"][0][1:17]
    assert (pair.inject("b", hint), pair.b.key_hint) == (False, None)
    pair.muted = {"a"}
    pair.run(2)
    assert (pair.inject("b", hint), pair.b.key_hint) == (False, ELSEWHERE)


@pytest.mark.parametrize("name", ["b", "a"], ids=["a member's", "the coordinator's"])
def test_a_name_in_use_is_refused(name):
    pair, caller = Pair().connect(), newcomer(name)
    session = pair.a.peers["b"].session
    call(pair, caller, 3 * CALL_GAP)
    assert caller.is_name_taken
    call(pair, caller, 5)
    assert (caller.coordinator, list(caller.arrivals)) == (None, [])
    assert (set(pair.a.rejected), pair.news("a")) == ({Reason.NAME_TAKEN}, [News.CONNECTED])
    assert_undisturbed(pair, session)


def test_a_refusal_means_nothing_to_the_host_that_has_the_name():
    pair = Pair().connect()
    refusal = call(pair, newcomer("b"), 3 * CALL_GAP)[0]
    assert not pair.inject("b", refusal)
    assert (pair.b.is_name_taken, pair.b.rejected) == (False, {Reason.REPLAY: 1})


def test_a_refused_host_gets_the_name_once_it_is_free():
    pair, caller = Pair().connect(), newcomer("b")
    call(pair, caller, 0.5)
    pair.muted = {"b"}
    call(pair, caller, 2)
    assert (caller.coordinator, pair.a.peers["b"].address) == ("a", ELSEWHERE)


def test_a_restarted_host_gets_its_name_back_quickly_and_is_never_refused():
    pair, restarted = Pair().connect(), newcomer("b")
    pair.muted = {"b"}
    call(pair, restarted, CONTEST + 4 * CALL_GAP)
    assert pair.a.peers["b"].session.nonces == restarted.peers["a"].session.nonces[::-1]
    assert not restarted.is_name_taken


def restarted_with_recording():
    pair = Pair().connect()
    greetings = [datagram for datagram in pair.sent["b"] if datagram[0] == GREETING]
    pair.restart("b")
    pair.connect().run(2)
    return pair, greetings


@pytest.mark.parametrize("loss", [0.0, 0.1])
def test_greetings_of_an_old_boot_never_disturb_the_live_session(loss):
    pair, greetings = restarted_with_recording()
    session, news = pair.a.peers["b"].session, pair.news("a")
    pair.loss = loss
    for _ in range(100):
        for greeting in greetings:
            # From the host's own address, so that it gets the answers too.
            pair.inject("a", greeting, pair.addresses["b"])
        pair.run(0.1)
    pair.loss = 0.0
    assert pair.news("a") == news
    assert_undisturbed(pair, session)


def test_a_recorded_echo_draws_nothing_and_takes_no_place():
    pair, (_, *echoes) = restarted_with_recording()
    assert [pair.inject("a", echo) for echo in echoes] == [False, False]
    assert pair.a.transmit() == []
    fresh = Exchange("a", (KEY,), True, Random(99).randbytes)
    assert not fresh.receive(echoes[-1], ELSEWHERE)
    assert (fresh.peers, fresh.rejected) == ({}, {Reason.REPLAY: 1})
