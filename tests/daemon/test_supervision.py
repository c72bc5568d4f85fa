import json
import os
import re
import signal
import socket
import sys
import time
from contextlib import closing, suppress
from math import inf

import pytest

from overlayd.daemon.notify import Notifier
from tests.processes import PATIENCE, wait_until

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs abstract sockets")


@pytest.fixture
def manager():
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
        sock.settimeout(PATIENCE)
        yield sock


def heard(manager, field):
    """The next notification with that field."""
    give_up_at = time.monotonic() + PATIENCE
    while field not in (fields := dict(re.findall("(.*?)=(.*)", manager.recv(4096).decode()))):
        assert time.monotonic() < give_up_at
    return fields


@linux_only
def test_a_daemon_run_from_variables_keeps_systemd_informed(daemons, manager):
    name, http = f"overlayd-test-{os.urandom(8).hex()}", f"127.0.0.1:{daemons.port()}"
    manager.bind(f"\0{name}")
    environ = {"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "300000", "OVERLAYD_PORT": "udp://127.0.0.1:1"}
    settings = {"NAME": "a", "LISTEN": "127.0.0.1:0", "HTTP": http, "LOG_FORMAT": "json"}
    environ |= {f"OVERLAYD_{key}": value for key, value in settings.items()}
    daemon = daemons.launch({"name": "a", "http": http}, [], environ)
    assert heard(manager, "READY")["STATUS"]
    assert daemon.get("/healthz")[0] == 200
    for _ in range(3):
        assert heard(manager, "WATCHDOG") == {"WATCHDOG": "1"}
    asked_at = time.monotonic_ns() // 1000
    assert daemon.reload()
    assert asked_at <= int(heard(manager, "RELOADING")["MONOTONIC_USEC"]) <= time.monotonic_ns() // 1000
    heard(manager, "READY")
    daemon.process.terminate()
    heard(manager, "STOPPING")
    assert daemon.process.wait(PATIENCE) == 0
    assert {(entry["host"], entry["level"]) for entry in map(json.loads, daemon.log.splitlines())} == {
        ("a", "info")
    }


def test_a_full_or_absent_socket_does_no_harm(manager, tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    with closing(Notifier({"NOTIFY_SOCKET": "notify", "WATCHDOG_USEC": "1000000"})) as notifier:
        notifier.beat()
        notifier.beat()
        assert len(caplog.records) == 1
        manager.bind("notify")
        for _ in range(5000):
            notifier.beat()
        notifier.ready("x\nSTOPPING=1")
        while (message := manager.recv(4096)) == b"WATCHDOG=1":
            notifier.beat()
        assert message == b"READY=1\nSTATUS=x\\nSTOPPING=1"


@pytest.mark.parametrize(
    ("period", "pid", "interval"), [("3000000", 0, 1), ("3000000", 1, inf), ("0", 0, inf), ("soon", 0, inf)]
)
def test_only_a_watchdog_meant_for_this_process_is_fed(tmp_path, period, pid, interval):
    watchdog = {"WATCHDOG_USEC": period, "WATCHDOG_PID": str(os.getpid() + pid)}
    with closing(Notifier({"NOTIFY_SOCKET": str(tmp_path / "notify")} | watchdog)) as notifier:
        assert notifier.beat_interval == interval


def test_sighup_is_harmless_while_starting_and_stopping(daemons):
    # The daemon waits at this pipe, in the middle of its start.
    pipe, key = daemons.folder / "slow.key", daemons.folder / "overlay.key"
    os.mkfifo(pipe)
    daemon = daemons.start({"name": "a", "key_file": pipe.name})

    def opened():
        with suppress(OSError):
            return os.open(pipe, os.O_WRONLY | os.O_NONBLOCK)

    with os.fdopen(wait_until(opened), "w") as writer:
        daemon.process.send_signal(signal.SIGHUP)
        writer.write(key.read_text())
        key.replace(pipe)
    wait_until(lambda: "reloaded the config" in daemon.log)
    daemon.process.terminate()
    wait_until(lambda: daemon.process.send_signal(signal.SIGHUP) or daemon.process.poll() is not None)
    assert daemon.process.returncode == 0
