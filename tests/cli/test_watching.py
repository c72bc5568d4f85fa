"""The status and explain commands."""

import json
import os
import pty
import signal
import subprocess

import pytest

from overlayd.cli import overview as fetching
from overlayd.cli import report
from overlayd.cli.views.status import status_view
from tests.overviews import chain, with_limits
from tests.processes import OVERLAYD, PATIENCE, daemons, wait_until

__all__ = ["daemons"]

NAME = "[red]Zürich"
PLAN = {"links": {"wan": {"capacity": "3Mbps"}}, "flows": {NAME: {"from": "a", "to": "b", "route": ["wan"]}}}


@pytest.fixture
def serve(monkeypatch):
    return lambda overview: monkeypatch.setattr(fetching, "fetch", lambda _: with_limits(overview))


def test_a_deep_chain_stays_narrow_and_can_be_searched(overlayd, serve):
    serve(chain(1200))
    lines = overlayd("status").out.splitlines()
    assert max(map(len, lines)) < 90
    assert any("(1199) f1199" in line for line in lines)
    assert overlayd("status", "--match", "F1199").out.count("parent") == 1
    assert "held back in turn by f0, 1,199 hops up" in overlayd("explain", "h1200").out


def test_a_screen_is_not_overrun(capsys):
    overview = chain(200) | {"complete": False}
    overview["hosts"]["h7"]["status"] = "silent"
    console = report.console()
    console.width = 50
    console.print(status_view(overview, height=24))
    out = capsys.readouterr().out
    assert len(out.splitlines()) <= 24
    assert all(
        part in out for part in ("coordinator does not answer", "Silent: h7", "more; narrow", "Full link")
    )


def test_names_cannot_steer_the_terminal(overlayd, serve):
    serve(json.loads(json.dumps(chain(2)).replace("f0", r"\u001b[2J\u202e[b]").replace("h0", r"\u009b0m")))
    for out in (overlayd("status").out, overlayd("explain", "f1").out):
        assert r"\x1b[2J\u202e[b]" in out
        assert not set(out) & set("\x1b\x9b\u202e")


@pytest.mark.parametrize(
    ("word", "status", "said"),
    [
        ("h2", 0, "f1, from h1 to h2"),
        ("solo", 0, "f2, from h2 to h3"),
        ("live", 2, "name one of 'f0' and 'f1'"),
        ("f11", 2, "did you mean 'f1'?"),
        ("h0", 2, "no flow goes to the host 'h0'"),
        ("idle", 2, "no subscriber is connected"),
        ("", 2, "there is no flow ''"),
    ],
)
def test_ways_to_name_a_flow(overlayd, serve, word, status, said):
    overview = chain(3) | {"streams": {"idle": {"publisher": "h0", "subscribers": []}}}
    for flow, stream in zip(overview["flows"].values(), ("live", "live", "solo"), strict=True):
        flow["stream"] = stream
    serve(overview)
    outcome = overlayd("explain", word)
    assert outcome.status == status
    assert said in (outcome.err if status else outcome.out)


def test_real_daemons_are_shown_and_explained(overlayd, daemons):
    _, b = daemons.pair({"scenario": PLAN}, {})
    wait_until(lambda: "link wan" in overlayd("status", "--http", b.url).out, "the limit")
    assert f"{NAME} a > b" in overlayd("status", "--config", daemons.folder / "daemon0.json").out
    assert "would gain about 300.00 kbit/s" in overlayd("explain", "b", "--http", b.url).out
    found = json.loads(overlayd("explain", NAME, "--json", "--http", b.url).out)
    assert found["links"]["wan"]["flows"] == {NAME: pytest.approx(3e6, rel=0.01)}
    b.stop()
    status, _, err = overlayd("status", "--http", b.url)
    assert (status, "no daemon answers" in err) == (2, True)


@pytest.mark.long
def test_watching_survives_a_restart(daemons):
    first = daemons.start({"name": "before"}).wait_for()
    command = [*OVERLAYD, "status", "--watch", "--http", first.url]
    ours, theirs = pty.openpty()
    screen = subprocess.Popen(command, stdout=theirs, env=os.environ | {"TERM": "xterm", "COLUMNS": "100"})
    lines = subprocess.Popen([*command, "--json"], stdout=subprocess.PIPE, stderr=subprocess.PIPE)

    def wait_on_screen(text):
        shown = b""
        while text not in shown:
            shown += os.read(ours, 65536)

    try:
        assert json.loads(lines.stdout.readline())["host"] == "before"
        wait_on_screen(b"seen from before")
        first.stop()
        assert b"daemon" in lines.stderr.readline()
        wait_on_screen(b"Still trying")
        daemons.start(first.config | {"name": "after"})
        assert any(json.loads(line)["host"] == "after" for line in lines.stdout)
        wait_on_screen(b"seen from after")
        for process in (screen, lines):
            process.send_signal(signal.SIGINT)
            assert process.wait(PATIENCE) == 0
    finally:
        for process in (screen, lines):
            process.kill()
            process.communicate()
        os.close(ours)
        os.close(theirs)
