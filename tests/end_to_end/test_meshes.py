"""Files and streams over meshes, between real daemons and from the command line."""

import json
import os
import signal
import socket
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


@pytest.mark.parametrize("is_offered", [True, False])
def test_a_fixed_rate_mesh_carries_datagrams_whole_and_in_order(daemons, is_offered):
    (sink, output), port = daemons.sink(), daemons.port()
    # Neither way to `b` is wide enough alone.
    edges = [
        {"from": one, "to": other, "capacity": "3M", "cost": 1} for one, other in ("ab", "ac", "bc", "cb")
    ]
    scenario = {"meshes": {"live": {"source": "a", "goal": "cost", "rate": "4M", "edges": edges}}}
    listening = {"mesh_streams": {"live": {"to": output}}}
    a, b = daemons.pair({"scenario": None if is_offered else scenario}, listening)
    if not is_offered:
        daemons.start({"name": "c", "join": str(a.listen)}).wait_for()
    flags = ["--rate", "4M"] if is_offered else []
    with command(
        a, "publish", "live", f"udp://127.0.0.1:{port}", "--mesh", "--latency", "10s", *flags
    ) as done:
        assert ended(done)[0] == 0
    for daemon in (a, b):
        wait_until(lambda at=daemon: at.call("GET", "/v1/mesh-streams/live")[1]["status"] == "active")
    wait_until(lambda: a.call("GET", "/v1/mesh-streams/live")[1]["rate"] > 3.9e6, "the full rate")
    with socket.socket(type=socket.SOCK_DGRAM) as source:
        for _ in range(3):
            datagrams = [os.urandom(size) for size in (1316, 1, 9000) * 6]
            for datagram in datagrams:
                source.sendto(datagram, ("127.0.0.1", port))
            assert [sink.recv(65536) for _ in datagrams] == datagrams
    assert a.call("DELETE", "/v1/mesh-streams/live")[0] == 204
    assert a.call("GET", "/v1/mesh-streams")[1]["mesh_streams"] == {}
