"""A host's receive directory."""

import asyncio
import logging
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from weakref import WeakSet

from overlayd.config.errors import InputError
from overlayd.meshes.data.chunks import Layout
from overlayd.meshes.io.disk_store import DiskStore
from overlayd.meshes.io.installing import recover
from overlayd.meshes.io.spool import StorageError, sweep
from overlayd.meshes.part import Meshes
from overlayd.runtime.driver import Driver
from overlayd.runtime.threads import in_thread

log = logging.getLogger(__name__)

SWEEP_INTERVAL = 3600.0
# How long a daemon that stops waits for half-placed files to be taken back. Its next start does the rest.
UNDO_TIMEOUT = 10.0


def prepare_receive_dir(folder: Path | None) -> None:
    """It may block."""
    try:
        if folder is not None:
            recover(folder)
            sweep(folder)
    except (OSError, StorageError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"receive_dir: cannot use {folder}: {cause}") from None


class ReceiveDir:
    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._transfers = driver.host.part(Meshes).transfers
        self._folder: Path | None = None
        self._stores: WeakSet[DiskStore] = WeakSet()
        self._loop = asyncio.get_running_loop()
        self._timer = self._loop.call_later(SWEEP_INTERVAL, self._sweep)

    def configure(self, folder: Path | None) -> None:
        if folder != self._folder:
            self._folder = folder
            self._driver.wake()
            self._transfers.accept(partial(self._open_store, folder) if folder else None)

    def close(self) -> None:
        self._timer.cancel()
        self._folder = None
        stores, give_up_at = list(self._stores), time.monotonic() + UNDO_TIMEOUT
        for store in stores:
            store.close(is_discarded=False)
        for store in stores:
            store.wait_until_whole(give_up_at - time.monotonic())

    def _open_store(self, folder: Path, layout: Layout) -> DiskStore:
        self._stores.add(store := DiskStore(folder, layout, self._wake))
        return store

    def _wake(self) -> None:
        # The loop may have ended while a thread was waiting for the disk.
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._wake_driver)

    def _wake_driver(self) -> None:
        if self._folder is not None:
            self._driver.wake()

    def _sweep(self) -> None:
        def sweep_now() -> None:
            try:
                prepare_receive_dir(self._folder)
            except InputError as error:
                log.warning("%s", error)

        self._timer = self._loop.call_later(SWEEP_INTERVAL, self._sweep)
        with suppress(RuntimeError):  # Out of threads, for now.
            in_thread(sweep_now)
