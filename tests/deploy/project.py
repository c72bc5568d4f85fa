"""A compose testbed, run by Docker Compose on the sandbox's podman."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlencode

from tests.deploy import images
from tests.deploy.sandbox import Sandbox
from tests.deploy.tools import require

# Only a failing test waits this long.
PATIENCE = 120.0
RATES = "overlayd_flow_rate_bytes_per_second * 8 / 1e6"


def eventually(read: Callable[[], object], expected: object) -> None:
    give_up_at = time.monotonic() + PATIENCE
    while (found := read()) != expected and time.monotonic() < give_up_at:
        time.sleep(0.5)
    assert found == expected, f"expected {expected}, and last found {found}"


class Project:
    def __init__(self, sandbox: Sandbox, folder: Path, name: str) -> None:
        self._sandbox = sandbox
        self._command = ["env", f"TESTBED_IMAGE={images.OVERLAYD}", f"PROMETHEUS_IMAGE={images.PROMETHEUS}"]
        # Whatever a developer's .env file says.
        self._command += ["TESTBED_PORT=7401", "PROMETHEUS_PORT=9090"]
        self._command += ["docker-compose", f"--project-name={name}", f"--file={folder}/docker-compose.yml"]
        self.network = f"{name}_default"

    def compose(self, *arguments: str, **options) -> str:
        return self._sandbox.run(*self._command, *arguments, timeout=300, **options).stdout.strip()

    def container(self, service: str) -> str:
        return self.compose("ps", "--quiet", service)

    def ask(self, query: str, port: int = 9090) -> list[dict]:
        reply = self._sandbox.fetch(f"http://127.0.0.1:{port}/api/v1/query?{urlencode({'query': query})}")
        return json.loads(reply)["data"]["result"] if reply else []

    def values(self, query: str, label: str, port: int = 9090) -> dict[str, float]:
        return {series["metric"][label]: float(series["value"][1]) for series in self.ask(query, port)}


@contextmanager
def running(sandbox: Sandbox, folder: Path, name: str, is_scraped: bool = True) -> Iterator[Project]:
    """All but Grafana, which Debian does not have."""
    require("docker-compose")
    project = Project(sandbox, folder, name)
    left_out = ["grafana"] if is_scraped else ["grafana", "prometheus"]
    services = [name for name in project.compose("config", "--services").split() if name not in left_out]
    try:
        # One at a time, so that no two containers race to fill the new key volume.
        for service in services:
            project.compose("up", "--no-start", "--no-build", "--no-deps", service)
        project.compose("up", "--detach", "--no-build", *services)
        yield project
    finally:
        print(project.compose("logs", "--no-color", "--tail=20", check=False))
        project.compose("down", "--volumes", check=False)
