"""The stream commands, against real daemons."""

import json
import random
import subprocess
from pathlib import Path

import pytest

from tests.processes import OVERLAYD, PATIENCE, shared_daemons, wait_until

__all__ = ["shared_daemons"]


@pytest.fixture(scope="module")
def hosts(shared_daemons):
    return shared_daemons.pair({"uplink": "20Mbps"}, {})


def test_udp_streams_are_published_listed_and_ended(overlayd, shared_daemons, hosts):
    a, b = ("--config", shared_daemons.folder / "daemon0.json"), ("--http", hosts[1].url)
    (sink, url), port, name = shared_daemons.sink(), shared_daemons.port(), "[tv]/Zürich"
    status, _, err = overlayd("subscribe", name, url, "--weight", "2", *b)
    assert (status, "is waiting" in err) == (0, True)
    wait_until(lambda: "waiting: nobody publishes" in overlayd("streams", *b).out, "the reason")
    assert overlayd("publish", name, f"udp://127.0.0.1:{port}", "--latency", "5s", *a).status == 0
    hosts[1].wait_for_stream(name)
    sink.sendto(b"hello", ("127.0.0.1", port))
    assert sink.recv(99) == b"hello"
    assert json.loads(overlayd("streams", "--json", *a).out)["streams"][name]["highest_rate"] > 0
    assert overlayd("streams", *a).out.splitlines()[-1].split()[:3] == [name, "publisher", "active"]
    assert overlayd("unpublish", name, *a).status == overlayd("unsubscribe", name, *b).status == 0
    assert overlayd("unsubscribe", name, *b).status == 2


def test_a_file_goes_through_pipes_whole(hosts, tmp_path):
    content, copy, log = random.Random(2).randbytes(2_000_000), tmp_path / "copy", tmp_path / "log"
    subscribe = [*OVERLAYD, "subscribe", "file", "-", "--http", hosts[1].url]
    publish = [*OVERLAYD, "publish", "file", "-", "--wait", "--latency", "2s", "--http", hosts[0].url]
    with copy.open("wb") as out, log.open("wb") as err:
        subscriber = subprocess.Popen(subscribe, stdout=out, stderr=err)
    try:
        wait_until(lambda: "'file' is waiting: nobody publishes" in log.read_text(), "the reason")
        subprocess.run(publish, input=content, check=True, timeout=PATIENCE)
        wait_until(lambda: copy.stat().st_size == len(content), "the copy")
        hosts[1].call("DELETE", "/v1/subscribe/file")
        assert subscriber.wait(PATIENCE) == 0
    finally:
        subscriber.kill()
        subscriber.wait()
    assert copy.read_bytes() == content


def test_a_killed_publisher_does_not_trickle_on_from_buffers(hosts):
    hosts[1].call("PUT", "/v1/subscribe/endless")
    command = [*OVERLAYD, "publish", "endless", "--wait", "--max-rate", "20k", "--http", hosts[0].url]
    with Path("/dev/zero").open("rb") as zeros, subprocess.Popen(command, stdin=zeros) as process:
        try:
            wait_until(lambda: hosts[0].stream("endless").get("input_bytes"), "input")
        finally:
            process.kill()
    wait_until(lambda: not hosts[0].stream("endless"), "the stream to end")


def test_a_refusal_comes_while_standard_input_is_silent(hosts):
    hosts[0].call("PUT", "/v1/publish/taken")
    hosts[0].wait_for_stream("taken")
    command = [*OVERLAYD, "publish", "taken", "--http", hosts[1].url]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert process.wait(PATIENCE) == 2
        assert process.stderr.read() == "cannot publish 'taken': host 'a' publishes it already\n"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["streams"], "no daemon answers at 127.0.0.1:"),
        (["streams", "--token-file", "absent"], "absent: no such file"),
        (["publish", "x", "tcp://127.0.0.1:1"], "expected an address such as udp://"),
        (["publish", "x", "-", "udp://127.0.0.1:1"], "not both"),
        (["publish", "x", "-", "--max-rate", "fast"], "--max-rate: "),
        (["subscribe", "x", "-", "--min-rate", "2M", "--max-rate", "1M"], "--min-rate: "),
        (["unpublish", ""], "a name cannot be empty"),
    ],
)
def test_bad_input_is_told_the_cause(overlayd, shared_daemons, arguments, cause):
    status, _, err = overlayd(*arguments, "--http", f"127.0.0.1:{shared_daemons.port()}")
    assert status == 2
    assert cause in err


def test_check_reads_the_token_file(overlayd):
    Path("host.yaml").write_text("name: a\ntoken_file: api.token\n")
    Path("api.token").write_text("short")
    assert "api.token:1: a token has 16" in overlayd("check", "host.yaml").err
    Path("api.token").write_text(overlayd("keygen").out)
    assert overlayd("check", "host.yaml").status == 0
