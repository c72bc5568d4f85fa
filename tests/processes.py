"""Real overlayd processes for tests. Import the `daemons` fixture into a conftest.py to use it."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import ProxyHandler, build_opener

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from overlayd.config.address import Endpoint, parse_endpoint
from overlayd.config.keys.key_file import KEY_BYTES, format_key
from overlayd.testbed.files import free_ports

OVERLAYD = [sys.executable, "-m", "overlayd"]
# Only a failing test waits this long.
PATIENCE = 30.0

_Result = TypeVar("_Result")
_NOT_INHERITED = ("OVERLAYD_", "NOTIFY_SOCKET", "WATCHDOG_")
_OPENER = build_opener(ProxyHandler({}))


def wait_until(condition: Callable[[], _Result], what: str = "the condition") -> _Result:
    """The first true value of `condition`."""
    give_up_at = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < give_up_at, f"timed out waiting for {what}"
        time.sleep(0.02)
    return result


def overlayd_after(*statements: str) -> list[str]:
    """The command, in a Python that has first run the statements."""
    return [sys.executable, "-c", "\n".join([*statements, "from overlayd.cli import main", "main()"])]


def fetch(url: str) -> tuple[int, str]:
    """The status and body; status 0 if nobody answers."""
    try:
        with _OPENER.open(url, timeout=PATIENCE) as response:
            return response.status, response.read().decode()
    except HTTPError as error:
        with error:
            return error.code, error.read().decode()
    except OSError:
        return 0, ""


def rates_at(*base_urls: str) -> dict[str, float]:
    """The rates of the flows that these hosts own, in bit/s."""
    replies = [fetch(f"{url}/v1/state") for url in base_urls]
    states = [json.loads(body) for status, body in replies if status == 200]
    return {name: flow["rate"] for state in states for name, flow in state["flows"].items()}


def wait_for_rates(expected: dict[str, float], *base_urls: str) -> None:
    wait_until(lambda: rates_at(*base_urls) == pytest.approx(expected, rel=0.01), f"the rates {expected}")


@dataclass
class Daemon:
    config: dict[str, Any]
    process: subprocess.Popen[bytes]
    log_file: Path
    config_file: Path

    @property
    def listen(self) -> Endpoint:
        return parse_endpoint(self.config["listen"])

    @property
    def url(self) -> str:
        return f"http://{self.config['http']}"

    @property
    def log(self) -> str:
        return self.log_file.read_text()

    def cpu_seconds(self) -> float:
        times = psutil.Process(self.process.pid).cpu_times()
        return times.user + times.system

    def resident_bytes(self) -> int:
        return psutil.Process(self.process.pid).memory_info().rss

    def get(self, route: str) -> tuple[int, str]:
        return fetch(self.url + route)

    def state(self) -> dict[str, Any]:
        return json.loads(self.get("/v1/state")[1])

    def connect(self) -> HTTPConnection:
        return HTTPConnection(*parse_endpoint(self.config["http"]), timeout=PATIENCE)

    def call(self, method: str, route: str, body: Any = None, headers: Any = ()) -> tuple[int, Any]:
        """The status and the JSON of the reply. A body that is not bytes is sent as JSON."""
        with closing(self.connect()) as connection:
            content = body if body is None or isinstance(body, bytes) else json.dumps(body)
            connection.request(method, route, content, dict(headers))
            response = connection.getresponse()
            return response.status, json.loads(response.read() or "null")

    def stream(self, name: str) -> dict[str, Any]:
        """Empty if the host has no such stream."""
        status, state = self.call("GET", f"/v1/streams/{quote(name, safe='')}")
        return state if status == 200 else {}

    def wait_for_stream(self, name: str, status: str = "active") -> None:
        wait_until(lambda: self.stream(name).get("status") == status, f"{name} to be {status}")

    def metric(self, name: str) -> dict[str, float]:
        """The values of a metric, by label value."""
        families = text_string_to_metric_families(self.get("/metrics")[1])
        samples = (sample for family in families for sample in family.samples if sample.name == name)
        return {",".join(sample.labels.values()): sample.value for sample in samples}

    def wait_for(self, route: str = "/readyz") -> "Daemon":
        def answers() -> bool:
            assert self.process.poll() is None, self.log
            return self.get(route)[0] == 200

        wait_until(answers, f"{route} of {self.config['name']}")
        return self

    def rewrite(self, **changes: Any) -> None:
        """Replaces the config file by a rename."""
        self.config = _write_config(self.config_file, self.config | changes)

    def reload(self, **changes: Any) -> bool:
        """Sends SIGHUP after any changes to the config file, and says whether the daemon took it."""
        if changes:
            self.rewrite(**changes)
        seen = len(self.log)
        self.process.send_signal(signal.SIGHUP)
        verdict = wait_until(
            lambda: re.search("reloaded the config|reload failed", self.log[seen:]), "a reload"
        )
        return "failed" not in verdict[0]

    def stop(self, number: int = signal.SIGTERM, within: float = PATIENCE) -> int:
        """The exit status."""
        self.process.send_signal(number)
        return self.process.wait(within)


def _write_config(path: Path, config: dict[str, Any]) -> dict[str, Any]:
    config = {key: value for key, value in config.items() if value is not None}
    if isinstance(config.get("scenario"), dict):
        path.with_suffix(".scenario.json").write_text(json.dumps(config["scenario"]))
        config["scenario"] = f"{path.stem}.scenario.json"
    path.with_suffix(".new").write_text(json.dumps(config))
    path.with_suffix(".new").replace(path)
    return config


class Daemons:
    """Starts daemons that share a key, on free loopback ports."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.started: list[Daemon] = []
        # What runs the daemons that are started from now on.
        self.command = OVERLAYD
        self._ports = free_ports()
        self._sinks: list[socket.socket] = []
        (folder / "overlay.key").write_text(format_key(os.urandom(KEY_BYTES)))

    def port(self) -> int:
        return next(self._ports)

    def sink(self, host: str = "127.0.0.1") -> tuple[socket.socket, str]:
        """A UDP socket for a subscription to send to, and its address."""
        sock = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
        self._sinks.append(sock)
        sock.bind((host, 0))
        sock.settimeout(PATIENCE)
        return sock, f"udp://{Endpoint(host, sock.getsockname()[1])}"

    def pair(self, first: dict[str, Any], second: dict[str, Any]) -> tuple[Daemon, Daemon]:
        """The coordinator `a` and the member `b`, both ready."""
        a = self.start({"name": "a"} | first)
        b = self.start({"name": "b", "join": str(a.listen)} | second)
        return a.wait_for(), b.wait_for()

    def start(self, config: dict[str, Any], environ: dict[str, str] | None = None) -> Daemon:
        """Does not wait. `scenario` may be a dict, and a key that is None is left out."""
        stem = self.folder / f"daemon{len(self.started)}"
        addresses = {key: f"127.0.0.1:{self.port()}" for key in ("listen", "http")}
        config = _write_config(stem.with_suffix(".json"), addresses | {"key_file": "overlay.key"} | config)
        return self.launch(config, [str(stem.with_suffix(".json"))], environ or {})

    def launch(self, config: dict[str, Any], arguments: list[str], environ: dict[str, str]) -> Daemon:
        """Writes no file; `config` only says where the daemon will be found."""
        stem = self.folder / f"daemon{len(self.started)}"
        # The pipe ends the daemon even if the test run is killed.
        command = [*self.command, "run", "--exit-with-stdin", *arguments]
        # What is meant for whatever runs the tests must not reach their daemons.
        inherited = {name: value for name, value in os.environ.items() if not name.startswith(_NOT_INHERITED)}
        with stem.with_suffix(".log").open("wb") as log:
            process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=log, stderr=log, env=inherited | environ
            )
        self.started.append(Daemon(config, process, stem.with_suffix(".log"), stem.with_suffix(".json")))
        return self.started[-1]

    def close(self, shows_logs: bool = True) -> None:
        for sock in self._sinks:
            sock.close()
        for daemon in self.started:
            daemon.process.kill()
            daemon.process.wait()
            daemon.process.stdin.close()
            if shows_logs:
                # pytest shows this if the test has failed.
                print(f"--- {daemon.config.get('name')}\n{daemon.log}")


@contextmanager
def temporary_daemons() -> Iterator[Daemons]:
    """For benchmarks."""
    with TemporaryDirectory(prefix="overlayd-") as folder:
        group = Daemons(Path(folder))
        try:
            yield group
        finally:
            group.close(shows_logs=False)


@pytest.fixture
def daemons(tmp_path: Path) -> Iterator[Daemons]:
    group = Daemons(tmp_path)
    yield group
    group.close()
    assert not any("Traceback" in daemon.log for daemon in group.started)


@pytest.fixture(scope="module")
def shared_daemons(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Daemons]:
    """For a module whose tests can share their daemons, each with streams of its own."""
    group = Daemons(tmp_path_factory.mktemp("daemons"))
    yield group
    group.close()
    assert not any("Traceback" in daemon.log for daemon in group.started)
