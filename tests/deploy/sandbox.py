"""Podman in network, mount and PID namespaces of its own. Its processes, files and rules end with them."""

import os
import resource
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from tests.deploy.tools import require, run
from tests.processes import wait_until

UNSHARE = ["unshare", "--net", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child"]
SOCKET = "/run/podman.sock"
# The last command is PID 1: it reaps orphans, and ends when the test run does, however that happens.
SETUP = """
for folder in /run /dev/shm /var/lib/containers; do mkdir -p $folder; mount -t tmpfs tmpfs $folder; done
ip link set lo up
echo ready
exec env --ignore-signal=CHLD cat
"""
# The limits are this process's own, since podman's defaults may be more than the machine allows.
CONTAINERS_CONF = """
[containers]
default_ulimits = ["nofile={files}:{files}", "nproc={processes}:{processes}"]
log_driver = "k8s-file"
[engine]
runtime = "runc"
cgroup_manager = "cgroupfs"
events_logger = "file"
[network]
network_backend = "netavark"
network_config_dir = "/run/networks"
"""
STORAGE_CONF = """
[storage]
driver = "overlay"
graphroot = "/var/lib/containers/storage"
runroot = "/run/containers/storage"
"""
FETCH = """
import sys, urllib.request
sys.stdout.buffer.write(urllib.request.urlopen(sys.argv[1], timeout=20).read())
"""
# Timed in here, because podman's own commands take a large part of the time allowed.
TERMINATE = """
import os, pathlib, select, sys, time
pid, delay = int(sys.argv[1]), float(sys.argv[2])
handle, give_up_at = os.pidfd_open(pid), time.monotonic() + 60
if sys.argv[3:]:
    os.posix_spawnp(sys.argv[3], sys.argv[3:], os.environ, file_actions=[(os.POSIX_SPAWN_DUP2, 2, 1)])
while pathlib.Path(f"/proc/{pid}/comm").read_text() != "python3\\n" and time.monotonic() < give_up_at:
    time.sleep(0.001)
time.sleep(delay)
began_at = time.monotonic()
os.kill(pid, 15)
select.select([handle], [], [], 10)
print(time.monotonic() - began_at)
if sys.argv[3:]:
    os.wait()
"""


class Sandbox:
    def __init__(self, owner: int, folder: Path) -> None:
        spaces = f"/proc/{owner}/ns"
        self._enter = ["nsenter", f"--net={spaces}/net", f"--mount={spaces}/mnt"]
        self._enter.append(f"--pid={spaces}/pid_for_children")
        # Nothing is inherited that could point a client at another engine or a proxy.
        self.environment = {
            "PATH": os.environ["PATH"],
            "HOME": str(folder),
            "LANG": "C.UTF-8",
            "CONTAINERS_CONF": str(folder / "containers.conf"),
            "CONTAINERS_STORAGE_CONF": str(folder / "storage.conf"),
            "DOCKER_HOST": f"unix://{SOCKET}",
            "DISABLE_HC_SYSTEMD": "true",
            "COMPOSE_HTTP_TIMEOUT": "200",
        }

    def run(self, *command: object, **options) -> subprocess.CompletedProcess:
        return run(*self._enter, *command, env=self.environment, **options)

    def podman(self, *arguments: object, **options) -> str:
        return self.run("podman", *arguments, **options).stdout.strip()

    def inspect(self, container: str, field: str) -> str:
        return self.podman("inspect", "--format", f"{{{{{field}}}}}", container)

    def fetch(self, url: str) -> str:
        """The body, or nothing if the request failed."""
        return self.run(sys.executable, "-IS", "-c", FETCH, url, check=False).stdout

    def terminate(self, container: str, delay: float = 0.0) -> tuple[float, int]:
        """The seconds from SIGTERM to the end, and the status. Starts the container if need be."""
        start = []
        if self.inspect(container, ".State.Running") != "true":
            self.podman("init", container)
            start = ["podman", "start", container]
        pid = self.inspect(container, ".State.Pid")
        seconds = float(self.run(sys.executable, "-IS", "-c", TERMINATE, pid, delay, *start).stdout)
        return seconds, int(self.podman("wait", container, timeout=30))

    def is_healthy(self, container: str) -> bool:
        """With no systemd in here, nothing else runs the health checks."""
        return self.run("podman", "healthcheck", "run", container, check=False).returncode == 0

    def serve_api(self) -> None:
        """Lets Docker Compose drive podman."""
        self.run("sh", "-c", f"setsid -f podman system service --time 0 unix://{SOCKET} >/run/api.log 2>&1")
        wait_until(lambda: self.run("test", "-S", SOCKET, check=False).returncode == 0, "podman's socket")


@contextmanager
def open_sandbox(folder: Path) -> Iterator[Sandbox]:
    if sys.platform != "linux" or os.geteuid() != 0:
        pytest.skip("containers need root on Linux")
    require("unshare", "nsenter", "ip", "iptables", "podman", "runc")
    if refusal := run(*UNSHARE, "true", check=False).stderr:
        pytest.skip(f"no namespaces: {refusal}")
    limits = {"files": _limit(resource.RLIMIT_NOFILE), "processes": _limit(resource.RLIMIT_NPROC)}
    (folder / "containers.conf").write_text(CONTAINERS_CONF.format(**limits))
    (folder / "storage.conf").write_text(STORAGE_CONF)
    earlier_cgroups = _cgroups()
    with subprocess.Popen(
        [*UNSHARE, "sh", "-ec", SETUP], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as owner:
        assert owner.stdout.readline() == b"ready\n"
        sandbox = Sandbox(owner.pid, folder)
        try:
            sandbox.serve_api()
            yield sandbox
        finally:
            sandbox.podman("rm", "--all", "--force", "--time", "0", check=False)
    # The kernel refuses to remove one that is in use.
    for cgroup in sorted(_cgroups() - earlier_cgroups, reverse=True):
        with suppress(OSError):
            cgroup.rmdir()


def _limit(kind: int) -> int:
    hard = resource.getrlimit(kind)[1]
    return 16384 if hard == resource.RLIM_INFINITY else min(hard, 16384)


def _cgroups() -> set[Path]:
    top = Path("/sys/fs/cgroup")
    return {*top.glob("libpod_parent/**/"), *top.glob("*/libpod_parent/**/")}
