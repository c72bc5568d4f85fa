"""Saves the coordinator's snapshot whenever it changes, without ever making the event loop wait."""

import asyncio
import logging
from contextlib import suppress
from pathlib import Path

from overlayd.cluster.coordinator import Coordinator
from overlayd.cluster.snapshot import SNAPSHOT, Snapshot
from overlayd.runtime.driver import Driver
from overlayd.runtime.state_file import STATE_FILE, write_state
from overlayd.runtime.threads import in_thread

log = logging.getLogger(__name__)

# The least time between two writes, and between tries of one that fails.
SAVE_GAP = 0.2


class SnapshotWriter:
    def __init__(self, folder: Path, driver: Driver, coordinator: Coordinator) -> None:
        self._driver = driver
        self._folder = folder
        self._coordinator = coordinator
        self._writing: asyncio.Future[None] | None = None
        # These belong to the thread while it runs.
        self._saved_plans = 0
        self._saved = b""
        self._has_failed = False

    async def run(self) -> None:
        while True:
            await self._driver.until(lambda: self._coordinator.plans > self._saved_plans, gap=SAVE_GAP)
            await self._save()
            await asyncio.sleep(SAVE_GAP)

    async def finish(self, seconds: float) -> None:
        """Saves once more, unless the disk takes longer than that."""
        try:
            async with asyncio.timeout(seconds):
                if self._coordinator.plans:
                    await self._save()
        except TimeoutError:
            log.warning("stopping before the last state is safely in %s", self._folder / STATE_FILE)

    async def _save(self) -> None:
        while self._writing and not self._writing.done():
            await asyncio.wait([self._writing])
        snapshot, plans = self._coordinator.snapshot(), self._coordinator.plans
        with suppress(RuntimeError):  # With no thread to be had, the next round tries again.
            self._writing = in_thread(lambda: self._write(snapshot, plans))
            await asyncio.wait([self._writing])

    def _write(self, snapshot: Snapshot, plans: int) -> None:
        content, path = SNAPSHOT.dump_json(snapshot) + b"\n", self._folder / STATE_FILE
        try:
            if content != self._saved or self._has_failed:
                write_state(self._folder, content)
        except OSError as error:
            if not self._has_failed:
                log.error("cannot write %s, and will keep trying: %s", path, error.strerror)
            self._has_failed = True
            return
        if self._has_failed:
            log.info("%s is written again", path)
        self._saved, self._saved_plans, self._has_failed = content, plans, False
