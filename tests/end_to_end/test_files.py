"""Files over meshes, between real daemons and from the command line."""

import json
import os
import signal
import subprocess
from contextlib import contextmanager

import pytest

from tests.processes import OVERLAYD, PATIENCE, wait_until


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
