"""Starts, watches and ends the daemons of a testbed."""

import asyncio
import logging
import os
import subprocess
import sys
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self, TypeVar

from overlayd.config.errors import InputError
from overlayd.config.host.controller import ControlSettings
from overlayd.config.scenario.schema import Event, Scenario
from overlayd.config.scenario.timeline import Situation
from overlayd.overlay_state import State, add_deliveries, overlay_state
from overlayd.runtime.api_client import ApiClient
from overlayd.testbed.errors import TestbedError
from overlayd.testbed.files import HostFiles, write_hosts_file, write_testbed

log = logging.getLogger(__name__)

MAX_HOSTS = 400
START_TIMEOUT = 60.0
STOP_TIMEOUT = 5.0
HTTP_TIMEOUT = 5.0
POLL_INTERVAL = 0.02

_Reply = TypeVar("_Reply")


class Testbed:
    """Use it with `async with`, which ends every process that it started."""

    def __init__(
        self,
        scenario: Scenario,
        control: ControlSettings,
        transport: str,
        folder: Path,
        carries_data: bool = False,
    ) -> None:
        if len(scenario.host_names) > MAX_HOSTS:
            raise InputError(
                f"{len(scenario.host_names):,} hosts are too many for a testbed, which runs a process "
                f"for each and takes up to {MAX_HOSTS}; use `overlayd simulate`"
            )
        self.scenario = scenario
        self.situation = Situation(scenario)
        self.folder = folder.absolute()
        self._carries_data = carries_data
        self.hosts = self._write_files(control, transport)
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self._events = deque(scenario.events)
        self._ready_at = time.monotonic()
        self._known_dead: set[int] = set()

    async def __aenter__(self) -> Self:
        # A thread for each host that is being called, so that one that hangs holds up no other.
        self._callers = ThreadPoolExecutor(len(self.hosts))
        return self

    async def __aexit__(self, *_: object) -> None:
        # Without an await, so that a second interrupt cannot cut it short.
        for process in self.processes.values():
            process.terminate()
        give_up_at = time.monotonic() + STOP_TIMEOUT
        for process in self.processes.values():
            _reap(process, give_up_at - time.monotonic())
        self._callers.shutdown(wait=False, cancel_futures=True)

    @property
    def time(self) -> float:
        """Seconds since all hosts were ready."""
        return time.monotonic() - self._ready_at

    async def start(self, on_progress: Callable[[int], None] = lambda _: None) -> None:
        # Starting all at once would starve those that are up, until they took each other for dead.
        turns = asyncio.Semaphore(len(os.sched_getaffinity(0)) if sys.platform == "linux" else 2)
        started: list[str] = []

        async def start_one(name: str) -> None:
            async with turns:
                self._spawn(name)
                await self._wait_for(name, "/healthz")
            started.append(name)
            on_progress(len(started))

        try:
            async with asyncio.TaskGroup() as group:
                for name in self.hosts:
                    group.create_task(start_one(name))
        except* TestbedError as failures:
            raise failures.exceptions[0] from None
        for name in self.hosts:
            await self._wait_for(name, "/readyz")
        self._ready_at = time.monotonic()
        self._publish_hosts()

    async def run_until(self, moment: float) -> None:
        """Waits, and meanwhile plays the scenario's events."""
        while self._events and self._events[0].at <= moment:
            await asyncio.sleep(self._events[0].at - self.time)
            self._play(self._events.popleft())
        await asyncio.sleep(moment - self.time)
        for name, process in self.processes.items():
            if process.poll() is not None and process.pid not in self._known_dead:
                self._known_dead.add(process.pid)
                log.warning("host %s has ended with status %d", name, process.returncode)

    async def state(self) -> State:
        """What the hosts that answer say."""
        return self._combine(list(filter(None, await asyncio.gather(*map(self._state_of, self.hosts)))))

    def _write_files(self, control: ControlSettings, transport: str) -> dict[str, HostFiles]:
        return write_testbed(self.folder, self.scenario, control, transport, self._carries_data)

    def _play(self, event: Event) -> None:
        self.situation.apply(event)
        if event.crash is not None:
            self._known_dead.add(self.processes[event.crash].pid)
            _reap(self.processes[event.crash], 0)
        elif event.restart is not None:
            self._spawn(event.restart)
            self._publish_hosts()

    def _combine(self, states: list[State]) -> State:
        state = overlay_state(self.scenario, self.situation.capacities, states)
        if self._carries_data:
            add_deliveries(state, states)
        return state

    async def _state_of(self, name: str) -> State | None:
        try:
            return await self._call(name, ApiClient.get, "/v1/state")
        except InputError:
            return None

    async def _call(self, name: str, method: Callable[[ApiClient, str], _Reply], path: str) -> _Reply:
        client = ApiClient(self.hosts[name].address, timeout=HTTP_TIMEOUT, awaits_start=False)
        return await asyncio.wrap_future(self._callers.submit(method, client, path))

    def _spawn(self, name: str) -> None:
        files = self.hosts[name]
        # The pipe closes however this process ends, and takes the daemon with it.
        command = [sys.executable, "-P", "-m", "overlayd", "run", "--exit-with-stdin", str(files.config)]
        # Variables meant for a real daemon would override every host's config.
        env = {key: value for key, value in os.environ.items() if not key.startswith("OVERLAYD_")}
        with files.log.open("ab") as output:
            self.processes[name] = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=output, stderr=output, start_new_session=True, env=env
            )

    async def _wait_for(self, name: str, route: str) -> None:
        files, give_up_at = self.hosts[name], time.monotonic() + START_TIMEOUT
        while self.processes[name].poll() is None and time.monotonic() < give_up_at:
            if await self._call(name, ApiClient.is_ok, route):
                return
            await asyncio.sleep(POLL_INTERVAL)
        last_lines = "\n".join(files.log.read_text(errors="replace").splitlines()[-5:])
        raise TestbedError(f"host {name} did not become ready. Its log ends with:\n{last_lines}")

    def _publish_hosts(self) -> None:
        write_hosts_file(self.folder, {name: self._host_entry(name) for name in self.hosts})

    def _host_entry(self, name: str) -> dict[str, Any]:
        files = self.hosts[name]
        return {"pid": self.processes[name].pid, "http": files.http, "config": str(files.config)}


def _reap(process: subprocess.Popen[bytes], patience: float) -> None:
    try:
        process.wait(max(patience, 0))
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
    if process.stdin is not None:
        process.stdin.close()
