"""Files over meshes, between real daemons and from the command line."""

import json
import os
import signal
import subprocess
from contextlib import contextmanager

import pytest

from tests.meshes.test_installing import plant
from tests.meshes.test_spool import tree
from tests.processes import OVERLAYD, PATIENCE, overlayd_after, wait_until


@contextmanager
def command(daemon, *arguments):
    line = [*OVERLAYD, *map(str, arguments), "--http", daemon.config["http"]]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def ended(process):
    printed, complaints = process.communicate(timeout=PATIENCE)
    assert "Traceback" not in complaints
    return process.returncode, json.loads(printed) if printed.startswith("{") else complaints


def held_bytes(daemon):
    return sum(daemon.metric("overlayd_transfer_held_bytes").values())


def test_a_folder_reaches_a_late_joiner_and_a_host_that_cannot_take_it_is_named(daemons, tmp_path):
    (tmp_path / "site/empty").mkdir(parents=True)
    (tmp_path / "site/page").write_bytes(content := os.urandom(500_000))
    (tmp_path / "c/site/page").mkdir(parents=True)
    a, b = daemons.pair({"uplink": "40M"}, {"receive_dir": "b"})
    with command(a, "send", tmp_path / "site", "--receivers", 3, "--json") as sender:
        wait_until((tmp_path / "b/site/page").exists)
        for name in "cd":
            daemons.start({"name": name, "join": str(a.listen), "receive_dir": name})
        status, result = ended(sender)
    assert (status, result["error"]) == (1, "1 of 3 receivers did not get it")
    assert "a folder is in the way" in result["receivers"]["c"]["reason"]
    assert (tmp_path / "b/site/page").read_bytes() == (tmp_path / "d/site/page").read_bytes() == content
    assert (tmp_path / "d/site/empty").is_dir()

    (tmp_path / "c/site/page").rmdir()
    with command(a, "send", tmp_path / "site", "--json") as sender:
        assert ended(sender)[0] == 0
    assert (tmp_path / "c/site/page").read_bytes() == content
    wait_until(lambda: not list(tmp_path.glob("?/.overlayd/*")), "the spools to go")

    route = f"/v1/send?digest={'0' * 64}&size=1"
    assert b.call("GET", route, headers={"Origin": "http://example.net"})[0] == 403
    assert b.call("GET", route, headers={"Via": "proxy"})[0] == 403
    assert b.call("GET", f"{route}&path=overlay.key")[0] == 400


@pytest.mark.long
def test_a_transfer_on_a_scenarios_mesh_resumes_after_both_daemons_were_killed(daemons, tmp_path):
    def scenario(capacity):
        edges = [{"from": "a", "to": "b", "capacity": capacity}]
        return {"meshes": {"m": {"source": "a", "goal": "throughput", "edges": edges}}}

    (file := tmp_path / "image").write_bytes(content := os.urandom(8_000_000))
    a, b = daemons.pair({"scenario": scenario("2M")}, {"receive_dir": "b"})
    with command(a, "send", file, "--mesh", "m", "--json") as sender:
        held = wait_until(lambda: held_bytes(b), "the first chunk")
        for daemon in (a, b):
            daemon.stop(signal.SIGKILL)
        assert not (tmp_path / "b/image").exists()
        # Too slow for a single chunk, so whatever the receiver holds is from before.
        a, b = daemons.start(a.config | {"scenario": scenario("1k")}), daemons.start(b.config)
        wait_until(lambda: held_bytes(b.wait_for()) >= held, "the chunks from before")
        assert a.reload(scenario=scenario("100M"))
        assert ended(sender)[0] == 0
    assert (tmp_path / "b/image").read_bytes() == content

    assert a.reload(scenario=scenario("2M"))
    file.write_bytes(content[::-1])
    with command(a, "send", file, "--mesh", "m") as sender:
        wait_until(lambda: 0 < held_bytes(b) < len(content), "the first chunk")
        file.write_bytes(content[::-1] + b"more")
        status, complaints = ended(sender)
    assert status == 1
    assert complaints.endswith("image' changed while it was being sent\n")
    assert (tmp_path / "b/image").read_bytes() == content


def release(content, files=100):
    return {"release": None} | {f"release/{number:03}": content for number in range(files)}


def with_slow_renames(gate):
    """While the gate exists, a file takes so long that a test can step in."""
    slow = f"lambda *a, **k: (real(*a, **k), os.path.exists({str(gate)!r}) and time.sleep(0.5))"
    gate.touch()
    return overlayd_after("import os, time", "real = os.replace", f"os.replace = {slow}")


@pytest.mark.long
@pytest.mark.parametrize("mishap", ["kill", "stop", "interrupt", "move"])
def test_files_that_are_half_in_place_are_taken_back(daemons, tmp_path, mishap):
    inbox, out = plant(tmp_path / "b", release(b"old")), plant(tmp_path / "out", release(b"new"))
    daemons.command = with_slow_renames(tmp_path / "gate")
    a, b = daemons.pair({}, {"receive_dir": "b"})
    with command(a, "send", out / "release", "--patience", "5s", "--json") as sender:
        wait_until(lambda: (inbox / "release/001").read_bytes() == b"new", "the second file")
        if mishap == "interrupt":
            sender.send_signal(signal.SIGINT)
        elif mishap == "move":
            inbox = inbox.rename(tmp_path / "moved")
        else:
            b.stop(signal.SIGKILL if mishap == "kill" else signal.SIGTERM)
        status, result = ended(sender)
    assert status != 0
    if mishap == "kill":
        assert tree(inbox) != release(b"old")
        daemons.start(b.config).wait_for()
    elif mishap == "interrupt":
        wait_until(lambda: not (inbox / ".overlayd/undo").exists(), "the undoing")
    elif mishap == "move":
        assert "was moved or removed" in result["receivers"]["b"]["reason"]
    assert tree(inbox) == release(b"old")


@pytest.mark.long
def test_a_second_send_of_one_name_waits_for_the_first(daemons, tmp_path):
    first, second = (plant(tmp_path / name, release(name.encode())) for name in ("first", "second"))
    daemons.command = with_slow_renames(gate := tmp_path / "gate")
    a, _ = daemons.pair({}, {"receive_dir": "b"})
    with command(a, "send", first / "release") as sender:
        wait_until((tmp_path / "b/release/000").exists, "the first file")
        with command(a, "send", second / "release", "--timeout", "3s", "--json") as rival:
            status, result = ended(rival)
        assert (status, (tmp_path / "b/release/000").read_bytes()) == (1, b"first")
        gate.unlink()
        assert ended(sender)[0] == 0
    assert tree(tmp_path / "b") == release(b"first")
    assert result["error"].startswith("not all receivers had it within 3 s")


@pytest.mark.long
def test_a_receiver_that_was_lost_before_the_send_is_named(daemons, tmp_path):
    out = plant(tmp_path / "out", release(b"new", 1) | {"release/line\nbreak": b""})
    a, _ = daemons.pair({}, {"receive_dir": "b"})
    roles = {
        "lost": {"receive_dir": "lost"},
        "left": {"receive_dir": "left"},
        "listener": {"mesh_streams": {"radio": {"to": daemons.sink()[1]}}},
    }
    others = [daemons.start({"name": name, "join": str(a.listen)} | role) for name, role in roles.items()]
    for daemon in others:
        daemon.wait_for()
    with command(a, "send", out / "release", "--receivers", 3) as sender:
        status, complaints = ended(sender)
    assert status == 0 and "warning: " in complaints
    for daemon in others:
        daemon.stop(signal.SIGTERM if daemon.config["name"] == "left" else signal.SIGKILL)
    wait_until(lambda: "lost is gone" in a.log and "listener is gone" in a.log, "the evictions")

    with command(a, "send", out / "release", "--patience", "5s", "--json") as sender:
        status, result = ended(sender)
    assert (status, result["complete"]) == (1, False)
    assert {name: got["status"] for name, got in result["receivers"].items()} == {"b": "done", "lost": "lost"}
    assert len(result["skipped"]) == 1 and "control character" in result["skipped"][0]
    with command(a, "send", out / "release", "--receivers", 2, "--timeout", "2s", "--json") as sender:
        assert ended(sender)[1]["error"].startswith("--receivers asks for 2, and only")
