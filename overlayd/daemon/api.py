"""The routes that list, publish and subscribe to streams."""

import asyncio
import json
from contextlib import suppress
from http import HTTPStatus
from itertools import islice
from typing import Any, TypeVar
from urllib.parse import unquote

from aiohttp import web
from pydantic import ValidationError

from overlayd.daemon.driver import Driver
from overlayd.daemon.publisher import Publisher
from overlayd.daemon.refusal import Refusal
from overlayd.daemon.subscriber import Subscriber
from overlayd.daemon.upload import Upload
from overlayd.host.stream_state import stream_states
from overlayd.model.document import DocumentError
from overlayd.model.errors import MAX_PROBLEMS, quote, suggestion
from overlayd.model.json_reader import read_json
from overlayd.model.names import parse_name
from overlayd.model.section import FROM_FILE, Section
from overlayd.model.streams import Publication, Subscription
from overlayd.model.wording import problems_in

BODY_TIMEOUT = 10.0

_Settings = TypeVar("_Settings", bound=Section)
_NAME = "{name:[^/]+}"


class StreamRoutes:
    def __init__(self, driver: Driver, publisher: Publisher, subscriber: Subscriber) -> None:
        self._driver = driver
        self._publisher = publisher
        self._subscriber = subscriber

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/v1/streams", self.streams),
            web.get(f"/v1/streams/{_NAME}", self.stream),
            web.put(f"/v1/publish/{_NAME}", self.publish),
            web.delete(f"/v1/publish/{_NAME}", self.unpublish),
            web.post(f"/v1/publish/{_NAME}/data", self.upload),
            web.put(f"/v1/subscribe/{_NAME}", self.subscribe),
            web.delete(f"/v1/subscribe/{_NAME}", self.unsubscribe),
            web.post(f"/v1/subscribe/{_NAME}/data", self.download),
        ]

    async def streams(self, _: web.Request) -> web.Response:
        return web.json_response({"host": self._driver.host.name, "streams": self._states()})

    async def stream(self, request: web.Request) -> web.Response:
        name, states = _name_in(request), self._states()
        if name not in states:
            cause = f"this host has no stream {quote(name)}{suggestion(name, states)}"
            raise Refusal(HTTPStatus.NOT_FOUND, cause)
        return web.json_response(states[name])

    async def publish(self, request: web.Request) -> web.Response:
        name = _name_in(request)
        is_granted = await self._publisher.publish(name, _validated(Publication, await _json_in(request)))
        status = HTTPStatus.OK if is_granted else HTTPStatus.ACCEPTED
        return web.json_response(self._states()[name], status=status)

    async def unpublish(self, request: web.Request) -> web.Response:
        self._publisher.unpublish(_name_in(request))
        return web.Response(status=HTTPStatus.NO_CONTENT)

    async def upload(self, request: web.Request) -> web.Response:
        name, outlets = _name_in(request), self._subscriber.outlets
        publication = _query_in(request, Publication, "inputs") if request.query else None
        upload = Upload(self._driver, name, lambda: outlets[name].readers if name in outlets else ())
        async with self._publisher.uploading(name, publication, upload.interrupt):
            await upload.run(request)
        return web.json_response({"input_bytes": upload.size})

    async def subscribe(self, request: web.Request) -> web.Response:
        name = _name_in(request)
        self._subscriber.subscribe(name, _validated(Subscription, await _json_in(request)))
        return web.json_response(self._states()[name])

    async def unsubscribe(self, request: web.Request) -> web.Response:
        self._subscriber.unsubscribe(_name_in(request))
        return web.Response(status=HTTPStatus.NO_CONTENT)

    async def download(self, request: web.Request) -> web.StreamResponse:
        response = web.StreamResponse(headers={"Content-Type": "application/octet-stream"})
        with (
            self._subscriber.reading(_name_in(request), _query_in(request, Subscription, "to")) as reader,
            suppress(ConnectionError),
        ):
            await response.prepare(request)
            while (data := await reader.take()) is not None:
                await response.write(data)
        return response

    def _states(self) -> dict[str, dict[str, Any]]:
        host = self._driver.host
        states = stream_states(host)
        for name, publication in host.streams.publications.items():
            states[name]["publication"] = publication.model_dump(mode="json")
        for name, outlet in self._subscriber.outlets.items():
            states[name] |= {
                "subscription": host.streams.subscriptions[name].model_dump(mode="json"),
                "readers": len(outlet.readers),
                "output_drops": outlet.dropped,
            }
        return states


def _bad(cause: str) -> Refusal:
    return Refusal(HTTPStatus.BAD_REQUEST, cause)


def _name_in(request: web.Request) -> str:
    # The router's own decoding would let broken UTF-8 through as another name.
    try:
        return parse_name(unquote(request.rel_url.raw_parts[3], errors="strict"))
    except UnicodeError:
        raise _bad("the stream's name is not percent-encoded UTF-8") from None
    except ValueError as error:
        raise _bad(str(error)) from None


async def _json_in(request: web.Request) -> object:
    try:
        async with asyncio.timeout(BODY_TIMEOUT):
            body = await request.read()
        text = body.decode(json.detect_encoding(body))
        return read_json(text).content if text.strip() else {}
    except TimeoutError:
        raise Refusal(HTTPStatus.REQUEST_TIMEOUT, "the body did not arrive in time") from None
    except (UnicodeError, json.JSONDecodeError, DocumentError) as error:
        raise _bad(f"the body is not valid JSON: {error}") from None


def _query_in(request: web.Request, model: type[_Settings], address_key: str) -> _Settings:
    query = request.query
    if address_key in query:
        raise _bad(f"{address_key}: this route carries the stream itself, and takes no address")
    if repeated := [key for key in query if len(query.getall(key)) > 1]:
        raise _bad(f"{quote(repeated[0])} is given twice")
    return _validated(model, dict(query))


def _validated(model: type[_Settings], given: object) -> _Settings:
    try:
        return model.model_validate(given, context=FROM_FILE)
    except ValidationError as error:
        raise _bad("\n".join(map(str, islice(problems_in(error), MAX_PROBLEMS)))) from None
