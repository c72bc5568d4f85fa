"""One timer that many reasons can set."""

import asyncio
import time
from collections.abc import Callable
from math import inf


class Alarm:
    def __init__(self, ring: Callable[[], None], fail: Callable[[Exception], None]) -> None:
        self._ring = ring
        self._fail = fail
        self._handle: asyncio.Handle | None = None
        self._due_at = inf

    def set(self, wait: float) -> None:
        """Rings after `wait` seconds, unless it is to ring sooner already."""
        due_at = time.monotonic() + wait
        if due_at < self._due_at:
            self.cancel()
            self._due_at, loop = due_at, asyncio.get_running_loop()
            self._handle = loop.call_later(wait, self._run) if wait > 0 else loop.call_soon(self._run)

    def cancel(self) -> None:
        if self._handle is not None:
            self._handle.cancel()
        self._handle, self._due_at = None, inf

    def _run(self) -> None:
        self._handle, self._due_at = None, inf
        try:
            self._ring()
        except Exception as error:
            self._fail(error)
