"""Streams in a daemon: those of its config, and the routes that list, publish and subscribe."""

import socket
from collections.abc import Iterable, Mapping
from contextlib import closing, suppress
from functools import partial
from http import HTTPStatus
from typing import Any

from aiohttp import web
from prometheus_client.core import Metric

from overlayd.config.errors import InputError, format_path
from overlayd.config.host.streams import MAX_STREAMS, Publication, Subscription, loop_in
from overlayd.runtime.api_error import not_found
from overlayd.runtime.endpoints.outputs import UdpSender, check_outputs
from overlayd.runtime.requests import NAME, json_in, name_in, query_in, validated
from overlayd.runtime.resolver import Resolver
from overlayd.runtime.service import LoadedConfig, Service, Transaction, changes
from overlayd.streams.io.metrics import stream_metrics
from overlayd.streams.io.publisher import Publisher
from overlayd.streams.io.subscriber import Subscriber
from overlayd.streams.io.upload import Upload
from overlayd.streams.part import Streams
from overlayd.streams.status import stream_states


class StreamService(Service):
    def start(self, loaded: LoadedConfig) -> None:
        self._streams, resolver = self.driver.host.part(Streams), Resolver(socket.AF_UNSPEC)
        self._subscriber = Subscriber(self.driver, self.cleanup.enter_context(closing(UdpSender(resolver))))
        self._publisher = self.cleanup.enter_context(closing(Publisher(self.driver, resolver)))
        for name, publication in loaded.config.publish.items():
            self._publisher.configure(name, publication)
        self._subscriber.change(loaded.config.subscribe)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/v1/streams", self._list),
            web.get(f"/v1/streams/{NAME}", self._get),
            web.put(f"/v1/publish/{NAME}", self._publish),
            web.delete(f"/v1/publish/{NAME}", self._unpublish),
            web.post(f"/v1/publish/{NAME}/data", self._upload),
            web.put(f"/v1/subscribe/{NAME}", self._subscribe),
            web.delete(f"/v1/subscribe/{NAME}", self._unsubscribe),
            web.post(f"/v1/subscribe/{NAME}/data", self._download),
        ]

    def collect(self) -> Iterable[Metric]:
        return stream_metrics(self._streams, self._subscriber.outlets.values())

    async def reload(self, old: LoadedConfig, new: LoadedConfig, change: Transaction) -> None:
        publish = changes(old.config.publish, new.config.publish)
        subscribe = changes(old.config.subscribe, new.config.subscribe)
        await self._publisher.prepare(publish, change)
        change.checks.append(partial(self._check, publish, subscribe))
        change.commits.append(partial(self._subscriber.change, subscribe))

    def drain(self) -> None:
        self._publisher.close()
        self._subscriber.stop()

    def _check(
        self, publish: Mapping[str, Publication | None], subscribe: Mapping[str, Subscription | None]
    ) -> None:
        """The file is sound in itself, but it must also fit with what the API has added."""
        publications = {name: it for name, it in {**self._streams.publications, **publish}.items() if it}
        subscriptions = {name: it for name, it in {**self._streams.subscriptions, **subscribe}.items() if it}
        read = {name for name, outlet in self._subscriber.outlets.items() if outlet.readers}
        for key, count in ("publish", len(publications)), ("subscribe", len(subscriptions.keys() | read)):
            if count > MAX_STREAMS:
                cause = f"with those added through the API, that is over {MAX_STREAMS} streams"
                raise InputError(f"{key}: {cause}")
        for name in publications.keys() & subscriptions.keys():
            if loop_in(publications[name], subscriptions[name]):
                key = format_path(("subscribe", name, "to"))
                raise InputError(f"{key}: this is the stream's own input, which makes a loop")

    async def _list(self, _: web.Request) -> web.Response:
        return web.json_response({"host": self.driver.host.name, "streams": self._states()})

    async def _get(self, request: web.Request) -> web.Response:
        name, states = name_in(request), self._states()
        if name not in states:
            raise not_found("this host has no stream", name, states)
        return web.json_response(states[name])

    async def _publish(self, request: web.Request) -> web.Response:
        name = name_in(request)
        is_granted = await self._publisher.publish(name, validated(Publication, await json_in(request)))
        status = HTTPStatus.OK if is_granted else HTTPStatus.ACCEPTED
        return web.json_response(self._states()[name], status=status)

    async def _unpublish(self, request: web.Request) -> web.Response:
        self._publisher.unpublish(name_in(request))
        return web.Response(status=HTTPStatus.NO_CONTENT)

    async def _upload(self, request: web.Request) -> web.Response:
        name, outlets = name_in(request), self._subscriber.outlets
        publication = query_in(request, Publication, "inputs") if request.query else None
        upload = Upload(self.driver, name, lambda: outlets[name].readers if name in outlets else ())
        async with self._publisher.uploading(name, publication, upload.interrupt):
            await upload.run(request)
        return web.json_response({"input_bytes": upload.size})

    async def _subscribe(self, request: web.Request) -> web.Response:
        name, subscription = name_in(request), validated(Subscription, await json_in(request))
        check_outputs(subscription.to)
        self._subscriber.subscribe(name, subscription)
        return web.json_response(self._states()[name])

    async def _unsubscribe(self, request: web.Request) -> web.Response:
        self._subscriber.unsubscribe(name_in(request))
        return web.Response(status=HTTPStatus.NO_CONTENT)

    async def _download(self, request: web.Request) -> web.StreamResponse:
        response = web.StreamResponse(headers={"Content-Type": "application/octet-stream"})
        with (
            self._subscriber.reading(name_in(request), query_in(request, Subscription, "to")) as reader,
            suppress(ConnectionError),
        ):
            await response.prepare(request)
            while (data := await reader.take()) is not None:
                # An upload at this host may be waiting for room.
                self.driver.notify()
                await response.write(data)
        return response

    def _states(self) -> dict[str, dict[str, Any]]:
        states: dict[str, Any] = stream_states(self._streams)
        for name, publication in self._streams.publications.items():
            states[name]["publication"] = publication.model_dump(mode="json")
        for name, outlet in self._subscriber.outlets.items():
            states[name] |= {
                "subscription": self._streams.subscriptions[name].model_dump(mode="json"),
                "readers": len(outlet.readers),
                "output_drops": outlet.dropped,
            }
        return states
