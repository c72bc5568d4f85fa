"""Registers flows with a daemon and follows their rates."""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

import aiohttp

from overlayd.client.errors import ApiError
from overlayd.client.limiter import RateLimiter
from overlayd.client.session import RETRY_GAP, Session


class Flow:
    """A registered flow. Get one from `Client.flow`."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._reason: str | None = None
        self._has_ended = False
        self._limiter = RateLimiter()
        self._changed = asyncio.Event()

    @property
    def rate(self) -> float:
        """What the flow may send now, in bit/s. It is 0 while the daemon is out of reach."""
        return self._limiter.rate

    @property
    def reason(self) -> str | None:
        """Why the flow is not running, if it is not."""
        return self._reason

    async def acquire(self, size: int) -> None:
        """Waits until `size` bytes may be sent. Raises `ApiError` once the flow has ended."""
        await self._limiter.acquire(size)

    async def rates(self) -> AsyncIterator[float]:
        """The rate now and after each change, until the flow ends. A slow reader gets only the latest."""
        while not self._has_ended:
            changed = self._changed
            yield self.rate
            await changed.wait()

    def _update(self, rate: float, reason: str | None) -> None:
        is_news, self._reason = rate != self.rate, reason
        if is_news:
            self._limiter.rate = rate
            self._changed.set()
            self._changed = asyncio.Event()

    def _end(self, reason: str) -> None:
        if not self._has_ended:
            self._has_ended, self._reason = True, reason
            self._limiter._fail(ApiError(f"flow {self.name!r}: {reason}"))
            self._changed.set()


@asynccontextmanager
async def registered(session: Session, name: str, settings: dict[str, Any]) -> AsyncIterator[Flow]:
    flow, response = Flow(name), await _register(session, name, settings)
    following = asyncio.create_task(_follow(session, flow, settings, response))
    try:
        yield flow
    finally:
        following.cancel()
        response.close()
        flow._end("it has been closed")
        await asyncio.wait([following])


async def _follow(
    session: Session, flow: Flow, settings: dict[str, Any], response: aiohttp.ClientResponse
) -> None:
    while True:
        try:
            with suppress(aiohttp.ClientError, TimeoutError, ValueError):
                async for line in response.content:
                    if line.startswith(b"data:"):
                        state = json.loads(line.removeprefix(b"data:"))
                        if state["status"] == "ended":
                            flow._end("it was deleted at the daemon")
                            return
                        flow._update(state["rate"], state["reason"])
        finally:
            response.close()
        flow._update(0.0, "the connection to the daemon is lost")
        response = await _register_again(session, flow, settings)


async def _register_again(session: Session, flow: Flow, settings: dict[str, Any]) -> aiohttp.ClientResponse:
    while True:
        await asyncio.sleep(RETRY_GAP)
        try:
            return await _register(session, flow.name, settings)
        except ApiError as error:
            flow._update(0.0, str(error))


async def _register(session: Session, name: str, settings: dict[str, Any]) -> aiohttp.ClientResponse:
    return await session.request("POST", session.url("flows", name, "/events"), json=settings)
