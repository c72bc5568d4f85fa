"""Pacing at the source, in virtual time."""

import json
from math import inf

import pytest

from overlayd.topics.data.messages import MessageError, read_messages
from overlayd.topics.data.source import queue as outbox_module
from overlayd.topics.data.source.queue import SourceQueue, Submission


def outbox_at(rate):
    outbox = SourceQueue(0.0)
    outbox.set_rate(rate, 0.0)
    return outbox


def submitted(outbox, count, give_up_at=inf):
    submission = Submission([b"%d" % number for number in range(count)], give_up_at, lambda: None)
    outbox.submit(submission)
    return submission


def prices(*pairs):
    return read_messages(json.dumps([{"of": {"symbol": key}, "price": p} for key, p in pairs]).encode())


@pytest.mark.parametrize("rate", [0.5, 40, 4000])
def test_the_rate_is_kept_with_late_timers(rate):
    outbox, now, sent = outbox_at(rate), 0.0, []
    submission = submitted(outbox, 45_000, give_up_at=10)
    while not submission.is_decided:
        now = outbox.deadline + 0.003
        sent += outbox.take(now)
    assert len(sent) == pytest.approx(10 * rate, rel=0.001, abs=1)
    assert sent == submission.texts[: submission.accepted]
    assert outbox.counts == {"accepted": len(sent), "refused": 45_000 - len(sent)}
    assert (outbox.held, outbox.deadline) == (0, inf)


def test_idle_time_earns_only_a_short_burst():
    outbox = outbox_at(1000)
    submitted(outbox, 5000)
    assert len(outbox.take(60.0)) == 51


def test_nothing_leaves_without_a_rate_or_room_and_a_producer_that_left_is_forgotten():
    outbox = outbox_at(0)
    gone, staying = submitted(outbox, 1), submitted(outbox, 2)
    assert outbox.take(1.0) == []
    outbox.withdraw(gone)
    outbox.set_rate(100, 1.0)
    outbox.is_blocked = True
    assert outbox.take(2.0) == []
    outbox.is_blocked = False
    assert outbox.take(2.0) == [b"0", b"1"]
    assert (gone.accepted, staying.accepted, staying.is_decided) == (0, 2, True)


def test_the_latest_of_each_key_is_kept_in_its_place():
    outbox = outbox_at(1)
    assert outbox.keep_latest(prices(("A", 1), ("A", 2), (1, 3), ("1", 4), ("A", 5)), "of.symbol", 0.0) == 5
    sent = [json.loads(text)["price"] for now in range(6) for text in outbox.take(now)]
    assert (sent, outbox.counts["superseded"]) == ([1, 5, 3, 4], 1)
    with pytest.raises(MessageError, match="message 1 lacks the field 'symbol'"):
        outbox.keep_latest(prices(("A", 1)), "symbol", 6.0)


def test_what_is_held_is_bounded(monkeypatch):
    monkeypatch.setattr(outbox_module, "MAX_HELD_MESSAGES", 2)
    outbox = outbox_at(0)
    assert outbox.keep_latest(prices(("A", 1), ("B", 2), ("A", 3), ("C", 4), ("A", 5)), "of.symbol", 0.0) == 3
    refused = submitted(outbox, 1)
    assert (refused.is_decided, refused.accepted, outbox.held) == (True, 0, 2)
