"""Lets the thread that unpacks a spool follow the one that fills it."""

import threading
from collections.abc import Callable

from overlayd.meshes.io.spool import Spool


class SpoolProgress:
    def __init__(self, spool: Spool, is_complete: bool) -> None:
        # Whether every chunk has been written. Until then, one that is not sound may yet come.
        self.is_complete = is_complete
        self.spool = spool
        self._awaited = -1
        self._news = threading.Event()

    def note(self, chunk: int) -> None:
        if chunk == self._awaited:
            self.wake()

    def wake(self) -> None:
        """For after a cancellation, or a change in what is waited for."""
        self._news.set()

    def read(self, chunk: int) -> bytes | None:
        """Waits for it. None if it is damaged."""
        self._awaited = chunk
        while True:
            is_last_try = self._catch_up()
            if (data := self.spool.read(chunk)) is not None or is_last_try:
                return data
            self._news.wait()

    def wait_until(self, condition: Callable[[], bool]) -> None:
        self._catch_up()
        while not condition():
            self._news.wait()
            self._catch_up()

    def _catch_up(self) -> bool:
        # Cleared before anything is looked at, so that no news falls in between.
        self._news.clear()
        self.spool.check_current()
        return self.is_complete
