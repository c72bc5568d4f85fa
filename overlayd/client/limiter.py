"""A token bucket whose rate may change while senders wait."""

import asyncio
import math
from contextlib import suppress

DEFAULT_BURST = 0.05


class RateLimiter:
    """Lets bytes through at `rate` bit/s, after an idle time up to `burst` seconds' worth at once."""

    def __init__(self, rate: float = 0.0, *, burst: float = DEFAULT_BURST) -> None:
        self._burst = _checked("burst", burst)
        self._rate = _checked("rate", rate)
        self._bits = 0.0
        self._filled_at: float | None = None
        self._turn = asyncio.Lock()
        self._changed = asyncio.Event()
        self._error: Exception | None = None

    @property
    def rate(self) -> float:
        return self._rate

    @rate.setter
    def rate(self, rate: float) -> None:
        if self._filled_at is not None:
            self._fill()
        self._rate = _checked("rate", rate)
        self._changed.set()

    async def acquire(self, size: int) -> None:
        """Waits until `size` bytes may be sent. Callers go in turn, and at rate 0 they wait."""
        bits = 8 * _checked("size", size)
        async with self._turn:
            while True:
                if self._error is not None:
                    raise self._error
                self._fill(at_least=bits)
                # Timers are coarse and floats inexact, so a hair short is enough.
                if self._rate and self._bits >= bits - self._rate * 1e-6:
                    self._bits -= bits
                    return
                self._changed.clear()
                with suppress(TimeoutError):
                    async with asyncio.timeout((bits - self._bits) / self._rate if self._rate else None):
                        await self._changed.wait()

    def _fail(self, error: Exception) -> None:
        self._error, self._rate = error, 0.0
        self._changed.set()

    def _fill(self, at_least: float = 0.0) -> None:
        now = asyncio.get_running_loop().time()
        earned = (now - (now if self._filled_at is None else self._filled_at)) * self._rate
        self._bits = min(self._bits + earned, max(self._bits, at_least + self._rate * self._burst))
        self._filled_at = now


def _checked(name: str, value: float) -> float:
    if not 0 <= value < math.inf:
        raise ValueError(f"{name} must be a finite number, 0 or more, not {value!r}")
    return value
