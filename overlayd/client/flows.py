"""Registers flows with a daemon and follows their rates."""

import asyncio
import json
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any, Self
from urllib.parse import quote

import aiohttp
from yarl import URL

from overlayd.client.limiter import RateLimiter

DEFAULT_URL = "http://127.0.0.1:7401"
# The daemon speaks every second.
_SILENCE = 4.0
_RETRY_GAP = 0.5


class ApiError(Exception):
    """The daemon refused, or did not answer. `status` is the HTTP status, if there was one."""

    def __init__(self, cause: str, status: int | None = None) -> None:
        super().__init__(cause)
        self.status = status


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


class Client:
    """A connection to one daemon's HTTP API. Use it with `async with`."""

    def __init__(self, url: str = DEFAULT_URL, *, token: str | None = None) -> None:
        self._url = URL(url if "://" in url else f"http://{url}")
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}

    async def __aenter__(self) -> Self:
        self._session = aiohttp.ClientSession(
            headers=self._headers,
            timeout=aiohttp.ClientTimeout(sock_connect=_SILENCE, sock_read=_SILENCE),
            # Each flow holds a connection.
            connector=aiohttp.TCPConnector(limit=0),
        )
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._session.close()

    async def rate(self, name: str) -> float:
        """The present rate of any flow that the daemon owns, in bit/s."""
        async with await self._request("GET", name) as response:
            return float((await response.json())["rate"])

    @asynccontextmanager
    async def flow(
        self,
        name: str,
        *,
        to: str | None = None,
        route: Sequence[str] = (),
        weight: float = 1.0,
        min_rate: float | str = 0.0,
        max_rate: float | str | None = None,
    ) -> AsyncIterator[Flow]:
        """Registers a flow for as long as the block and this process last, again if the daemon restarts.

        Rates are bit/s, or text such as "5Mbps".
        """
        links = [route] if isinstance(route, str) else list(route)
        settings = {"to": to, "route": links, "weight": weight, "min_rate": min_rate, "max_rate": max_rate}
        flow, response = Flow(name), await self._request("POST", name, "/events", settings)
        following = asyncio.create_task(self._follow(flow, settings, response))
        try:
            yield flow
        finally:
            following.cancel()
            response.close()
            flow._end("it has been closed")
            await asyncio.wait([following])

    async def _follow(self, flow: Flow, settings: dict[str, Any], response: aiohttp.ClientResponse) -> None:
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
            response = await self._register_again(flow, settings)

    async def _register_again(self, flow: Flow, settings: dict[str, Any]) -> aiohttp.ClientResponse:
        while True:
            await asyncio.sleep(_RETRY_GAP)
            try:
                return await self._request("POST", flow.name, "/events", settings)
            except ApiError as error:
                flow._update(0.0, str(error))

    async def _request(
        self, method: str, name: str, tail: str = "", body: object = None
    ) -> aiohttp.ClientResponse:
        path = f"{self._url.raw_path.rstrip('/')}/v1/flows/{quote(name, safe='')}{tail}"
        try:
            response = await self._session.request(method, self._url.with_path(path, encoded=True), json=body)
            if response.ok:
                return response
            async with response:
                is_json = response.content_type == "application/json"
                cause = (await response.json()).get("error") if is_json else None
        except (aiohttp.ClientError, TimeoutError) as error:
            raise ApiError(
                f"no answer from the daemon at {self._url}: {str(error) or 'timed out'}"
            ) from error
        raise ApiError(cause or f"{self._url} answered with status {response.status}", response.status)
