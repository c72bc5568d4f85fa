"""A member is ready without its coordinator, but not when the coordinator refuses it."""

import signal

import pytest

from overlayd.config.keys.key_file import format_key
from tests.processes import wait_until

OLD, NEW = b"o" * 32, b"n" * 32


def write_keys(daemons, name, *keys):
    (daemons.folder / name).write_text("".join(f"{format_key(key)}\n" for key in keys))


def wait_for_refusal(host, cause):
    wait_until(lambda: cause in host.get("/readyz")[1], "the refusal")
    assert (host.get("/readyz")[0], host.get("/healthz")[0]) == (503, 200)


@pytest.mark.parametrize(
    ("coordinators", "members", "transport"),
    [
        ([NEW], [OLD], "udp"),
        pytest.param([NEW, OLD], [OLD], "udp", marks=pytest.mark.field),
        pytest.param([NEW, OLD], [OLD], "tcp", marks=pytest.mark.field),
        pytest.param([OLD, NEW], [NEW], "udp", marks=pytest.mark.field),
        pytest.param([OLD], [NEW, OLD], "tcp", marks=pytest.mark.field),
    ],
    ids=["three behind", "two behind", "two behind over TCP", "retired early", "promoted early"],
)
def test_a_host_that_a_rotation_locks_out_is_not_ready(daemons, coordinators, members, transport):
    for name in "ab":
        write_keys(daemons, name, OLD)
    a, b = daemons.pair({"key_file": "a"}, {"key_file": "b", "transport": transport})
    write_keys(daemons, "a", *coordinators)
    write_keys(daemons, "b", *members)
    assert a.reload() and b.reload()
    wait_for_refusal(b, "has a different key")
    assert b.reload()
    assert (a.get("/readyz")[0], b.get("/readyz")[0]) == (200, 503)

    # With the right key, a coordinator that is merely down is no reason.
    a.stop(signal.SIGKILL)
    assert b.reload(key_file="a")
    assert b.get("/readyz") == (200, "ready\n")


@pytest.mark.field
def test_a_host_whose_name_was_taken_while_it_was_away_is_not_ready(daemons):
    a, b = daemons.pair({}, {})
    b.process.send_signal(signal.SIGSTOP)
    daemons.start({"name": "b", "join": str(a.listen)}).wait_for()
    b.process.send_signal(signal.SIGCONT)
    wait_for_refusal(b, "another live host is named 'b'")


@pytest.mark.field
def test_a_host_stays_ready_while_its_coordinator_is_down(daemons):
    a, b = daemons.pair({}, {})
    a.stop(signal.SIGKILL)
    wait_until(lambda: "the coordinator a is silent" in b.log)
    write_keys(daemons, "other", NEW)
    daemons.start({"name": "stranger", "join": str(b.listen), "key_file": "other"})
    wait_until(lambda: b.metric("overlayd_rejected_messages_total")["authentication"])
    assert b.get("/readyz") == (200, "ready\n")
