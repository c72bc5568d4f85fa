"""Streams on meshes of fixed rate, and what `send` refuses, against real daemons."""

import json
import os
import socket
from pathlib import Path

import pytest

from tests.processes import shared_daemons, wait_until

__all__ = ["shared_daemons"]

# Neither way to `b` is wide enough alone.
EDGES = [{"from": one, "to": other, "capacity": "3M", "cost": 1} for one, other in ("ab", "ac", "bc", "cb")]
SCENARIO = {"meshes": {"live": {"source": "a", "goal": "cost", "rate": "4M", "edges": EDGES}}}


@pytest.fixture(scope="module")
def hosts(shared_daemons):
    a = shared_daemons.start({"name": "a", "scenario": SCENARIO, "discover": "off"})
    others = [shared_daemons.start({"name": name, "join": str(a.listen)}) for name in "bc"]
    return [host.wait_for() for host in (a, *others)]


def assert_carries(a, b, name, port, sink):
    for host in (a, b):
        wait_until(lambda at=host: at.call("GET", f"/v1/mesh-streams/{name}")[1]["status"] == "active")
    wait_until(lambda: a.call("GET", f"/v1/mesh-streams/{name}")[1]["rate"] > 3.9e6, "the full rate")
    with socket.socket(type=socket.SOCK_DGRAM) as source:
        for _ in range(3):
            datagrams = [os.urandom(size) for size in (1316, 1, 9000) * 6]
            for datagram in datagrams:
                source.sendto(datagram, ("127.0.0.1", port))
            assert [sink.recv(65536) for _ in datagrams] == datagrams


def test_a_scenarios_mesh_carries_the_stream_that_configs_give_it(shared_daemons, hosts):
    (a, b, _), (sink, output), port = hosts, shared_daemons.sink(), shared_daemons.port()
    assert a.reload(mesh_streams={"live": {"input": f"udp://127.0.0.1:{port}", "latency": "10s"}})
    assert b.reload(mesh_streams={"live": {"to": output}})
    assert_carries(a, b, "live", port, sink)
    assert b.metric("overlayd_mesh_stream_delivered_bytes_total") == {"live": 18 * 10317}


def test_a_mesh_is_offered_listed_and_ended_from_the_command_line(overlayd, shared_daemons, hosts):
    (sink, output), port = shared_daemons.sink(), shared_daemons.port()
    a, b = (("--mesh", "--http", host.url) for host in hosts[:2])
    published = overlayd("publish", "[tv]", f"udp://127.0.0.1:{port}", "--rate", "4M", "--latency", "10s", *a)
    assert published.status == overlayd("subscribe", "[tv]", output, *b).status == 0
    assert_carries(*hosts[:2], "%5Btv%5D", port, sink)
    assert overlayd("streams", *b).out.splitlines()[-1].split()[:3] == ["[tv]", "subscriber", "active"]
    assert overlayd("unpublish", "[tv]", *a).status == overlayd("unsubscribe", "[tv]", *b).status == 0
    assert overlayd("unsubscribe", "[tv]", *b).status == 2


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("publish live udp://127.0.0.1:{port} --mesh", "its source is a"),
        ("publish x udp://127.0.0.1:{port} --rate 1M", "add --mesh"),
        ("publish x - --mesh", "give one address"),
        ("subscribe x udp://127.0.0.1:{port} --mesh --weight 2", "--weight: only a stream on a tree"),
        ("send . --mesh live", "only 'a', its source"),
        ("send . --weight 0", "--weight: "),
    ],
)
def test_refusals_name_the_cause(overlayd, shared_daemons, hosts, command, cause):
    arguments = command.format(port=shared_daemons.port()).split()
    status, _, err = overlayd(*arguments, "--http", hosts[2].url)
    assert (status, cause in err) == (2, True), err


def test_a_send_that_nobody_takes_ends_at_its_timeout(overlayd, hosts):
    Path("file").touch()
    status, out, _ = overlayd("send", "file", "--timeout", "0.3s", "--json", "--http", hosts[0].url)
    assert (status, json.loads(out)["complete"]) == (1, False)
    assert "within 0.3 s" in json.loads(out)["error"]
