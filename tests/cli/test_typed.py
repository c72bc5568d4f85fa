"""What commands make of text that people type, and what they print of it."""

import json
import re
import subprocess
from urllib.parse import quote

import pytest

from overlayd.cli import report
from overlayd.cli.app import app
from overlayd.client import ApiError, Client
from tests.processes import OVERLAYD, PATIENCE, shared_daemons, wait_until

__all__ = ["shared_daemons"]

RAW = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202e]")


def filter_of(character):
    return f"s != '{character * 993}'"


@pytest.fixture(scope="module")
def host(shared_daemons):
    return shared_daemons.start({"name": "a", "topics": {"t": {}}, "uplink": 50_000_000}).wait_for()


@pytest.mark.parametrize("command", [(), *((entry.name,) for entry in app.registered_commands)], ids=str)
def test_help_shows_no_python_types(overlayd, command):
    status, out, _ = overlayd(*command, "--help")
    assert status == 0 and re.search(r"^ +--help +Show", out, re.MULTILINE)
    assert not re.search(r"<\w[^>]*>|\{[A-Z]+\}|None", out)


def test_check_and_flags_warn_of_a_small_rate(overlayd, tmp_path, host):
    (tmp_path / "a.yaml").write_text("name: a\nuplink: 50")
    status, _, err = overlayd("check", "a.yaml")
    assert status == 0 and err.startswith("warning: a.yaml:2: uplink: 50 has no unit")
    status, _, err = overlayd("subscribe", "x", "udp://127.0.0.1:9", "--max-rate", "6", "--http", host.url)
    assert status == 0 and err.startswith("warning: --max-rate: 6 has no unit")


def test_a_daemon_warns_of_a_small_rate(shared_daemons):
    daemon = shared_daemons.start({"name": "b", "downlink": 50, "log_format": "json"}).wait_for()
    first = json.loads(daemon.log.partition("\n")[0])
    assert first["level"] == "warning" and "downlink: 50 has no unit" in first["message"]
    assert daemon.reload(downlink=60) and "downlink: 60 has no unit" in daemon.log


@pytest.mark.parametrize(
    "arguments", [("check", "\x1b[2J.yaml"), ("check", "\x1b[2J"), ("check", "--\x1b[2J"), ("\x1b[2J",)]
)
def test_arguments_and_files_cannot_steer_the_terminal(overlayd, tmp_path, arguments):
    (tmp_path / "\x1b[2J.yaml").write_text('name: "a\\u202eb"')
    _, out, err = overlayd(*arguments)
    assert "\\x1b[2J" in out + err and not RAW.search(out + err)


def test_tables_cannot_steer_the_terminal(capsys):
    table = report.table("Name")
    table.add_row("a\x1b[2J\x9b\u202eb")
    report.console().print(table)
    assert "a\\x1b[2J\\x9b\\u202eb" in capsys.readouterr().out


def test_consume_takes_the_longest_filter_and_escapes_what_it_prints(host):
    message = '{"s":\t"\x9b2J\x7f\u202e東"}'.encode()
    command = [*OVERLAYD, "consume", "t", "--count", "1", "--filter", filter_of("東"), "--http", host.url]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as consumer:
        wait_until(lambda: host.call("POST", "/v1/topics/t/publish", message) and consumer.poll() is not None)
        out = consumer.communicate(timeout=PATIENCE)[0].decode()
    assert json.loads(out) == json.loads(message) and "東" in out and not RAW.search(out)


async def test_programs_can_use_the_longest_filter_and_are_told_of_a_longer_one(host):
    async with Client(host.url) as client:
        async with client.consume("t", filter=filter_of("\N{CJK UNIFIED IDEOGRAPH-20000}")) as consumer:
            await client.publish("t", {"s": "x"})
            assert json.loads((await anext(aiter(consumer))).text) == {"s": "x"}
        for repeats, cause in ((2, "limit of 1,000 characters"), (20, "limit of 16 KiB")):
            with pytest.raises(ApiError, match=cause):
                async with client.consume("t", filter=filter_of("x" * repeats)):
                    pass


@pytest.mark.parametrize(
    ("route", "headers"),
    [(f"/v1/state?{quote('東' * 2000)}", {}), ("/", {"Cookie": "x" * 17_000})],
    ids=["url", "header"],
)
def test_a_line_that_is_too_long_is_told_the_limit(host, route, headers):
    assert host.call("GET", route, None, headers) == (
        400,
        {"error": "the URL or a header is longer than the limit of 16 KiB"},
    )
