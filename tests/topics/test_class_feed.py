"""A class's consumers, on pipes that the test reads."""

import json
from collections import Counter

from overlayd.topics.data.class_policy import ClassPolicy
from overlayd.topics.data.consumers.class_feed import STALL_TIMEOUT, ClassFeed
from overlayd.topics.data.sequencing import Batch, Position
from tests.consumers import Reader

PLENTY = 1 << 30


def send(feed, first, last, now=0.0, epoch=1, **fields):
    texts = [json.dumps({"n": number} | fields).encode() for number in range(first, last + 1)]
    feed.deliver(Batch(Position(epoch, first - 1), Position(epoch, last), texts), now)
    feed.catch_up(now, PLENTY)


def admit(feed, room):
    feed.admit(room)
    feed.catch_up(0.0, PLENTY)


def test_the_longest_admitted_stay_and_the_longest_waiting_come_first():
    feed = ClassFeed("all", ClassPolicy(), Counter())
    a, b, c = (Reader(feed) for _ in range(3))
    for number, room in enumerate([2, 2, 1, 2, 3], 1):
        admit(feed, room)
        send(feed, number, number)
    assert a.news() == ["admitted", 1, 2, 3, 4, 5]
    assert b.news() == ["admitted", 1, 2, "waiting", "admitted", "missed 2", 5]
    assert c.news() == ["waiting", "admitted", 4, 5]


def test_consumers_that_want_the_same_share_one_buffer():
    feed = ClassFeed("all", ClassPolicy(), counts := Counter())
    readers = [Reader(feed, wanted=wanted) for wanted in (None, None, "n > 2", "n > 2")]
    admit(feed, 4)
    send(feed, 1, 3)
    last = [reader.writes[-1] for reader in readers]
    assert last[0] is last[1]
    assert last[2] is last[3]
    assert (readers[2].news(), counts["delivered"]) == (["admitted", 3], 8)


def test_hidden_fields_are_gone_for_filters_too():
    feed = ClassFeed("all", ClassPolicy(hide=("buyer", "fills.by")), Counter())
    plain, right, wrong = (Reader(feed, wanted=w) for w in (None, "buyer == 'Ann'", "not buyer == 'Ann'"))
    admit(feed, 3)
    send(feed, 1, 1, buyer="Ann", fills=[{"by": "Bo", "size": 1}], note="é\ud800", **{"fills.by": "Cy"})
    assert plain.events()[1]["data"] == {"n": 1, "fills": [{"size": 1}], "note": "é\ud800"}
    assert (right.news(), wrong.news()) == (["admitted"], ["admitted", 1])


def test_a_slow_consumer_is_skipped_then_catches_up_and_is_told_what_it_lost():
    feed = ClassFeed("all", ClassPolicy(), counts := Counter())
    slow, fast = Reader(feed), Reader(feed)
    admit(feed, 2)
    slow.is_stuck = True
    for number in range(1, 6):
        send(feed, number, number)
        feed.expire(0.0, max_log_bytes=1000)
    assert (fast.news(), slow.news()) == (["admitted", 1, 2, 3, 4, 5], ["admitted"])
    slow.is_stuck = False
    send(feed, 6, 6)
    assert (slow.news(), counts["dropped"]) == (["missed 3", 4, 5, 6], 3)


def test_a_consumer_that_never_reads_gives_up_its_place():
    feed = ClassFeed("all", ClassPolicy(), Counter())
    stuck = Reader(feed)
    admit(feed, 1)
    stuck.is_stuck = True
    send(feed, 1, 1)
    feed.catch_up(STALL_TIMEOUT - 1, PLENTY)
    assert len(feed.waiting_list) == 1
    feed.catch_up(STALL_TIMEOUT, PLENTY)
    assert (len(feed.waiting_list), stuck.is_closed) == (0, True)


def test_catching_up_takes_turns_within_its_budget():
    feed = ClassFeed("all", ClassPolicy(retention=30), Counter())
    for number in (1, 2):
        send(feed, number, number)
    a, b = (Reader(feed, after=Position(1, 0)) for _ in range(2))
    feed.admit(2)
    assert feed.catch_up(0.0, 1) and feed.catch_up(0.0, 1)
    assert a.news() == b.news() == ["admitted", 1]


def test_a_named_consumer_keeps_its_place_and_resumes_after_what_it_acknowledged():
    feed = ClassFeed("all", ClassPolicy(retention=30), Counter())
    first, other = Reader(feed, "desk"), Reader(feed)
    admit(feed, 1)
    send(feed, 1, 3)
    for number in (2, 1, 99):
        first.consumer.acknowledge(Position(1, number))
    feed.leave(first.consumer, first.connection, 0.0)
    send(feed, 4, 5)
    feed.expire(29.0, PLENTY)
    second = Reader(feed, "desk")
    admit(feed, 1)
    assert (second.news(), other.news()) == (["admitted", 3, 4, 5], ["waiting"])

    third = Reader(feed, "desk", after=Position(1, 4))
    feed.leave(second.consumer, second.connection, 29.0)
    admit(feed, 1)
    assert (second.news(), third.news()) == (["end, retry False"], ["admitted", 5])

    feed.leave(third.consumer, third.connection, 30.0)
    feed.expire(60.0, PLENTY)
    admit(feed, 1)
    assert (other.news(), feed.names.consumers, feed.log.size) == (["admitted"], {}, 0)


def test_a_name_that_was_away_too_long_is_told_what_it_missed():
    feed = ClassFeed("all", ClassPolicy(retention=30), Counter())
    first = Reader(feed, "desk")
    admit(feed, 1)
    send(feed, 1, 3)
    first.consumer.acknowledge(Position(1, 1))
    feed.leave(first.consumer, first.connection, 0.0)
    feed.expire(31.0, PLENTY)
    assert (len(feed.waiting_list), feed.is_unused) == (0, False)
    second = Reader(feed, "desk")
    admit(feed, 1)
    send(feed, 9, 9)
    assert second.news() == ["admitted", "missed 2", "missed 5", 9]


def test_what_a_filter_passed_over_is_no_gap():
    feed = ClassFeed("all", ClassPolicy(retention=30), Counter())
    first = Reader(feed, "desk", wanted="n in [2, 7]")
    admit(feed, 1)
    send(feed, 1, 6)
    first.consumer.acknowledge(Position(1, 2))
    feed.expire(100.0, PLENTY)
    feed.leave(first.consumer, first.connection, 100.0)
    send(feed, 7, 7, now=100.0)
    second = Reader(feed, "desk", wanted="n in [2, 7]")
    admit(feed, 1)
    assert second.news() == ["admitted", 7]


def test_gaps_upstream_and_restarts_of_the_source_are_told():
    feed = ClassFeed("all", ClassPolicy(retention=30), Counter())
    reader = Reader(feed)
    admit(feed, 1)
    for epoch, number in (5, 7), (5, 10), (6, 1), (4, 1), (4, 2):
        send(feed, number, number, epoch=epoch)
    assert reader.news() == ["admitted", 7, "missed 2", 10, "missed None", 1, "missed None", 1, 2]


def test_a_newly_hidden_field_is_not_replayed():
    feed = ClassFeed("all", ClassPolicy(retention=30), Counter())
    before = Reader(feed, "desk")
    admit(feed, 1)
    send(feed, 1, 2, buyer="Ann")
    feed.change_policy(ClassPolicy(retention=30, hide=("buyer",)), 0.0)
    after = Reader(feed, "desk")
    admit(feed, 1)
    assert (before.news()[-1], after.news()) == ("end, retry True", ["admitted", "missed 2"])
