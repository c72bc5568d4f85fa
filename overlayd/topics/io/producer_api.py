"""The routes that list topics and publish to them."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from typing import Annotated, Any

from aiohttp import WSCloseCode, WSMsgType, web

from overlayd.config.base import Section
from overlayd.config.quantities import Duration, between
from overlayd.runtime.api_error import RequestError, bad, unavailable
from overlayd.runtime.authorization import Authorization
from overlayd.runtime.requests import NAME, body_in, name_in, options_in
from overlayd.topics.data.messages import MAX_BATCH_BYTES, MessageError, TooLargeError, read_messages
from overlayd.topics.io.broker import BrokerFront

MAX_PRODUCERS = 1024
HEARTBEAT = 30.0
CLOSE_TIMEOUT = 0.1
TURN = 0.0005


class _Options(Section):
    wait: Annotated[Duration, between(0, 60, "{:g} s".format)] = 5.0


class ProducerRoutes:
    def __init__(self, host_name: str, broker: BrokerFront, authorization: Authorization) -> None:
        self._host_name = host_name
        self._broker = broker
        self._authorization = authorization
        self._producers = 0

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/v1/topics", self.topics),
            web.get(f"/v1/topics/{NAME}", self.topic),
            web.post(f"/v1/topics/{NAME}/publish", self.post),
            web.get(f"/v1/topics/{NAME}/publish", self.websocket, allow_head=False),
        ]

    async def topics(self, _: web.Request) -> web.Response:
        return web.json_response({"host": self._host_name, "topics": self._broker.states()})

    async def topic(self, request: web.Request) -> web.Response:
        return web.json_response(self._broker.state(name_in(request)))

    async def post(self, request: web.Request) -> web.Response:
        name, wait = name_in(request), options_in(request, _Options).wait
        with self._counted():
            status, reply = await self._publish(name, await body_in(request, MAX_BATCH_BYTES), wait)
        headers = {"Retry-After": "1"} if status == HTTPStatus.TOO_MANY_REQUESTS else {}
        return web.json_response(reply, status=status, headers=headers)

    async def websocket(self, request: web.Request) -> web.StreamResponse:
        # It begins as a GET, but it changes things.
        self._authorization.check(request.remote, request.headers)
        is_local = self._authorization.is_local(request.remote, request.headers)
        token = self._authorization.token
        name, wait = name_in(request), options_in(request, _Options).wait
        self._broker.own(name)
        # Pongs are not read while a frame waits, so the heartbeat must outlast the wait.
        socket = web.WebSocketResponse(
            compress=False,
            heartbeat=HEARTBEAT + 2 * wait,
            max_msg_size=MAX_BATCH_BYTES + 1,
            timeout=CLOSE_TIMEOUT,
        )
        if not socket.can_prepare(request):
            raise bad("send messages with POST, or open a WebSocket")
        with self._counted(), suppress(ConnectionError):
            await socket.prepare(request)
            turn_ends_at = 0.0
            async for frame in socket:
                if frame.type not in (WSMsgType.TEXT, WSMsgType.BINARY):
                    break
                body = frame.data.encode() if frame.type == WSMsgType.TEXT else frame.data
                if not is_local and self._authorization.token != token:
                    await socket.close(code=WSCloseCode.POLICY_VIOLATION, message=b"the token has changed")
                    break
                status, reply = await self._publish(name, body, wait)
                await socket.send_json(reply | {"status": status})
                # Frames that are already here would otherwise all be handled before anything else.
                if time.monotonic() > turn_ends_at:
                    await asyncio.sleep(0)
                    turn_ends_at = time.monotonic() + TURN
        return socket

    async def _publish(self, name: str, body: bytes, wait: float) -> tuple[HTTPStatus, dict[str, Any]]:
        try:
            source = self._broker.own(name)
            accepted, refused, cause = await self._broker.publish(source, read_messages(body), wait)
        except RequestError as error:
            return error.status, {"accepted": 0, "error": str(error)}
        except MessageError as error:
            source.queue.counts["invalid"] += 1
            is_large = isinstance(error, TooLargeError)
            status = HTTPStatus.REQUEST_ENTITY_TOO_LARGE if is_large else HTTPStatus.BAD_REQUEST
            return status, {"accepted": 0, "error": str(error)}
        if refused:
            return HTTPStatus.TOO_MANY_REQUESTS, {"accepted": accepted, "refused": refused, "error": cause}
        return HTTPStatus.OK, {"accepted": accepted}

    @contextmanager
    def _counted(self) -> Iterator[None]:
        if self._producers >= MAX_PRODUCERS:
            raise unavailable(f"this host has its limit of {MAX_PRODUCERS:,} producers")
        self._producers += 1
        try:
            yield
        finally:
            self._producers -= 1
