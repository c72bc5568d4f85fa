"""What a program can ask of a daemon."""

from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from typing import Any, Self

from overlayd.client.consuming import Consumer
from overlayd.client.flows import Flow, registered
from overlayd.client.producing import publish
from overlayd.client.session import Session

DEFAULT_URL = "http://127.0.0.1:7401"


class Client:
    """A connection to one daemon's HTTP API. Use it with `async with`."""

    def __init__(self, url: str = DEFAULT_URL, *, token: str | None = None) -> None:
        self._url = url
        self._token = token

    async def __aenter__(self) -> Self:
        self._session = Session(self._url, self._token)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._session.http.close()

    async def rate(self, name: str) -> float:
        """The present rate of any flow that the daemon owns, in bit/s."""
        async with await self._session.request("GET", self._session.url("flows", name)) as response:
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
        async with registered(self._session, name, settings) as flow:
            yield flow

    async def publish(self, topic: str, *messages: Mapping[str, Any], wait: float = 30.0) -> None:
        """Returns once the topic's source has accepted them all, in order, or raises `PublishError`.

        While the topic pushes back, it gives up after `wait` seconds in which none was accepted.
        """
        await publish(self._session, topic, messages, wait)

    @asynccontextmanager
    async def consume(
        self,
        topic: str,
        class_name: str | None = None,
        *,
        filter: str | None = None,
        name: str | None = None,
        token: str | None = None,
    ) -> AsyncIterator[Consumer]:
        """Joins a class for as long as the block lasts, again if the connection is lost.

        With acknowledged delivery, a `name` starts after the last message that was acknowledged under it.
        `token` is the class's.
        """
        given = {"class": class_name, "filter": filter, "consumer": name}
        query = {key: value for key, value in given.items() if value is not None}
        consumer = Consumer(self._session, topic, query, token)
        await consumer._open()
        try:
            yield consumer
        finally:
            await consumer._close()
