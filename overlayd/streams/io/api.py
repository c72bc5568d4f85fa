"""The routes that list, publish and subscribe to streams."""

import time
from contextlib import suppress
from http import HTTPStatus
from typing import Any

from aiohttp import web

from overlayd.config.errors import quote, suggestion
from overlayd.config.host.streams import Publication, Subscription
from overlayd.runtime.api_error import RequestError
from overlayd.runtime.driver import Driver
from overlayd.runtime.endpoints.outputs import check_outputs
from overlayd.runtime.requests import NAME, json_in, name_in, query_in, validated
from overlayd.runtime.waiting import until
from overlayd.streams.io.publisher import Publisher
from overlayd.streams.io.subscriber import Subscriber
from overlayd.streams.io.upload import Upload
from overlayd.streams.part import Streams
from overlayd.streams.status import stream_states

# For this long after its start, a host that has not joined is expected to.
STARTING_TIME = 6.0


class StreamRoutes:
    def __init__(self, driver: Driver, publisher: Publisher, subscriber: Subscriber) -> None:
        self._driver = driver
        self._publisher = publisher
        self._subscriber = subscriber
        self._started_by = time.monotonic() + STARTING_TIME

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/v1/started", self.started),
            web.get("/v1/streams", self.streams),
            web.get(f"/v1/streams/{NAME}", self.stream),
            web.put(f"/v1/publish/{NAME}", self.publish),
            web.delete(f"/v1/publish/{NAME}", self.unpublish),
            web.post(f"/v1/publish/{NAME}/data", self.upload),
            web.put(f"/v1/subscribe/{NAME}", self.subscribe),
            web.delete(f"/v1/subscribe/{NAME}", self.unsubscribe),
            web.post(f"/v1/subscribe/{NAME}/data", self.download),
        ]

    async def started(self, _: web.Request) -> web.Response:
        """Answers once the host has joined, or is no longer about to."""
        host = self._driver.host

        def is_decided() -> bool:
            return host.member.share is not None or host.exchange.key_hint is not None

        await until(is_decided, self._started_by - time.monotonic())
        return web.json_response({"joined": host.member.share is not None})

    async def streams(self, _: web.Request) -> web.Response:
        return web.json_response({"host": self._driver.host.name, "streams": self._states()})

    async def stream(self, request: web.Request) -> web.Response:
        name, states = name_in(request), self._states()
        if name not in states:
            cause = f"this host has no stream {quote(name)}{suggestion(name, states)}"
            raise RequestError(HTTPStatus.NOT_FOUND, cause)
        return web.json_response(states[name])

    async def publish(self, request: web.Request) -> web.Response:
        name = name_in(request)
        is_granted = await self._publisher.publish(name, validated(Publication, await json_in(request)))
        status = HTTPStatus.OK if is_granted else HTTPStatus.ACCEPTED
        return web.json_response(self._states()[name], status=status)

    async def unpublish(self, request: web.Request) -> web.Response:
        self._publisher.unpublish(name_in(request))
        return web.Response(status=HTTPStatus.NO_CONTENT)

    async def upload(self, request: web.Request) -> web.Response:
        name, outlets = name_in(request), self._subscriber.outlets
        publication = query_in(request, Publication, "inputs") if request.query else None
        upload = Upload(self._driver, name, lambda: outlets[name].readers if name in outlets else ())
        async with self._publisher.uploading(name, publication, upload.interrupt):
            await upload.run(request)
        return web.json_response({"input_bytes": upload.size})

    async def subscribe(self, request: web.Request) -> web.Response:
        name, subscription = name_in(request), validated(Subscription, await json_in(request))
        check_outputs(subscription.to)
        self._subscriber.subscribe(name, subscription)
        return web.json_response(self._states()[name])

    async def unsubscribe(self, request: web.Request) -> web.Response:
        self._subscriber.unsubscribe(name_in(request))
        return web.Response(status=HTTPStatus.NO_CONTENT)

    async def download(self, request: web.Request) -> web.StreamResponse:
        response = web.StreamResponse(headers={"Content-Type": "application/octet-stream"})
        with (
            self._subscriber.reading(name_in(request), query_in(request, Subscription, "to")) as reader,
            suppress(ConnectionError),
        ):
            await response.prepare(request)
            while (data := await reader.take()) is not None:
                await response.write(data)
        return response

    def _states(self) -> dict[str, dict[str, Any]]:
        host = self._driver.host
        states = stream_states(host.part(Streams))
        for name, publication in host.part(Streams).publications.items():
            states[name]["publication"] = publication.model_dump(mode="json")
        for name, outlet in self._subscriber.outlets.items():
            states[name] |= {
                "subscription": host.part(Streams).subscriptions[name].model_dump(mode="json"),
                "readers": len(outlet.readers),
                "output_drops": outlet.dropped,
            }
        return states
