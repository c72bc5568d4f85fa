"""Saves the coordinator's snapshot whenever it changes, without ever making the event loop wait."""

import asyncio
import logging
import threading
import time
from contextlib import suppress
from pathlib import Path

from overlayd.cluster.coordinator import Coordinator
from overlayd.cluster.snapshot import Snapshot
from overlayd.runtime.state_file import STATE_FILE, encode_snapshot, write_state
from overlayd.runtime.waiting import until

log = logging.getLogger(__name__)

SAVE_INTERVAL = 0.2


class SnapshotWriter:
    def __init__(self, folder: Path, coordinator: Coordinator) -> None:
        self._folder = folder
        self._coordinator = coordinator
        self._writer = threading.Thread()
        # These belong to the writer while it runs.
        self._saved_plans = 0
        self._saved = b""
        self._has_failed = False

    async def run(self) -> None:
        while True:
            await asyncio.sleep(SAVE_INTERVAL)
            if self._coordinator.plans > self._saved_plans and self._is_idle():
                self._begin_saving()

    async def finish(self, patience: float) -> None:
        """Saves once more, unless the disk takes longer than `patience` seconds."""
        give_up_at = time.monotonic() + patience
        if await until(self._is_idle, patience) and self._coordinator.plans:
            self._begin_saving()
        if not await until(self._is_idle, give_up_at - time.monotonic()):
            log.warning("stopping before the last state is safely in %s", self._folder / STATE_FILE)

    def _is_idle(self) -> bool:
        return not self._writer.is_alive()

    def _begin_saving(self) -> None:
        work = self._coordinator.snapshot(), self._coordinator.plans
        # Not the loop's executor, whose shutdown would wait for a disk that hangs.
        self._writer = threading.Thread(target=self._save, args=work, daemon=True)
        # With no thread to be had, the next round tries again.
        with suppress(RuntimeError):
            self._writer.start()

    def _save(self, snapshot: Snapshot, plans: int) -> None:
        content, path = encode_snapshot(snapshot), self._folder / STATE_FILE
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
