from overlayd.cli.calls.send_outcome import Outcome
from overlayd.cli.views.send import summary


def note(outcome, now, is_planned=True, reason=None, **statuses):
    receivers = {name: {"status": status, "bytes": 0, "reason": None} for name, status in statuses.items()}
    state = {"mesh": "m", "rate": 1e6, "reason": reason, "is_planned": is_planned, "receivers": receivers}
    outcome.note(state, now)
    return outcome.has_ended and (outcome.error or "success")


def test_hosts_that_only_relay_are_no_receivers():
    assert note(Outcome(None, 30, 0), 1, a="done", b="declined") == "success"
    outcome = Outcome(None, 30, 0)
    assert not note(outcome, 1, b="declined")
    assert "no receivers" in note(outcome, 4, b="declined")


def test_a_lost_receiver_is_waited_for_and_one_that_has_it_may_leave():
    outcome = Outcome(None, 30, 0)
    assert not note(outcome, 1, a="done", b="receiving")
    assert not note(outcome, 2)
    assert not note(outcome, 20, b="receiving")
    assert not note(outcome, 21, b="lost")
    assert not note(outcome, 50)
    assert note(outcome, 52) == "1 of 2 receivers did not get it"
    assert {name: entry["status"] for name, entry in outcome.receivers.items()} == {"a": "done", "b": "lost"}


def test_one_failure_does_not_stop_the_others():
    outcome = Outcome(None, 30, 0)
    assert not note(outcome, 1, a="failed", b="receiving")
    assert note(outcome, 2, a="failed", b="done") == "1 of 2 receivers did not get it"


def test_a_number_of_receivers_is_waited_for():
    outcome = Outcome(2, 30, 0)
    assert not note(outcome, 500, a="done")
    assert note(outcome, 501, a="done", b="done") == "success"


def test_a_transfer_that_cannot_begin_or_go_on_ends_with_the_reason():
    assert note(Outcome(None, 30, 0), 31, False, "no coordinator").endswith("begin: no coordinator")
    outcome = Outcome(None, 30, 0)
    assert not note(outcome, 1, a="checking")
    assert not note(outcome, 100, a="checking")
    assert not note(outcome, 101, a="receiving")
    assert note(outcome, 162, True, "cut off", a="receiving").endswith("60 s: cut off")


def test_a_receiver_that_was_lost_from_the_start_is_named_and_does_not_count_as_taking_part():
    outcome = Outcome(None, 30, 0)
    assert not note(outcome, 1, a="done", b="lost")
    assert note(outcome, 32, a="done", b="lost") == "1 of 2 receivers did not get it"
    assert summary(outcome, 5) == "1 of 2 receivers have all 5 bytes; lost: b"
    outcome = Outcome(2, 30, 0)
    assert not note(outcome, 1, a="done", b="lost")
    assert not note(outcome, 500, a="done", b="lost")
    assert note(outcome, 501, a="done", b="done") == "success"


def test_when_the_time_runs_out_the_error_says_who_is_missing():
    outcome = Outcome(3, 30, 0)
    assert not note(outcome, 1, a="done", b="done")
    outcome.time_out(5)
    assert outcome.error == "--receivers asks for 3, and only 2 took part within 5 s"
    assert summary(outcome, 5) == "2 of 3 receivers have all 5 bytes; 1 more must take part"
    outcome = Outcome(None, 30, 0)
    assert not note(outcome, 1, a="done", b="lost", c="receiving")
    outcome.time_out(5)
    assert outcome.error == "not all receivers had it within 5 s: b (lost), c (receiving)"
