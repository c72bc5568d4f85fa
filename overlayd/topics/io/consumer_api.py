"""The route that consumers connect to, as a WebSocket or as a stream of JSON lines."""

import asyncio
import json
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from itertools import count
from typing import Annotated, NamedTuple

from aiohttp import HttpVersion11, WSMsgType, web
from pydantic import Field, PlainValidator

from overlayd.config.base import Section
from overlayd.config.errors import quote, suggestion
from overlayd.config.names import Name
from overlayd.runtime.api_error import RequestError, bad, conflict, unauthorized
from overlayd.runtime.authorization import Authorization, bearer_in
from overlayd.runtime.requests import NAME, name_in, options_in
from overlayd.topics.data.class_policy import ClassPolicy
from overlayd.topics.data.consumers.consumer import Connection, Consumer
from overlayd.topics.data.consumers.events import Framing, chunked_line, plain_line, websocket_frame
from overlayd.topics.data.consumers.filters import Filter, parse_filter
from overlayd.topics.data.sequencing import Position, parse_position
from overlayd.topics.io.broker import BrokerFront
from overlayd.topics.io.tcp_progress import progress_of

HEARTBEAT = 30.0
PROGRESS_INTERVAL = 10.0
CLOSE_TIMEOUT = 0.1
MAX_COMMAND_BYTES = 1024
MAX_UNSENT_WITH_PONGS = 1 << 20

# A close frame with the code 1001, going away.
_WEBSOCKET_CLOSE = b"\x88\x02\x03\xe9"
_PING, _PONG = b"\x89\x00", 0x8A
_LAST_CHUNK = b"0\r\n\r\n"
_COMMANDS = 'a consumer may send only {"ack": ID} and {"leave": true}'


class _Options(Section):
    class_name: Name | None = Field(default=None, alias="class")
    filter: Annotated[Filter, PlainValidator(parse_filter)] | None = None
    consumer: Name | None = None
    after: Annotated[Position, PlainValidator(parse_position)] | None = None


class _Target(NamedTuple):
    topic: str
    class_name: str
    policy: ClassPolicy
    options: _Options


class ConsumerRoutes:
    def __init__(self, broker: BrokerFront, authorization: Authorization) -> None:
        self._broker = broker
        self._authorization = authorization

    def routes(self) -> list[web.RouteDef]:
        return [web.get(f"/v1/topics/{NAME}/consume", self.consume, allow_head=False)]

    async def consume(self, request: web.Request) -> web.StreamResponse:
        target = self._target_of(request)
        if request.headers.get("Upgrade", "").lower() == "websocket":
            return await self._over_websocket(request, target)
        return await self._over_http(request, target)

    def _target_of(self, request: web.Request) -> _Target:
        topic, options = name_in(request), options_in(request, _Options)
        classes = self._broker.known(topic).classes
        listed = f"its classes here are {', '.join(map(quote, classes)) or 'none'}"
        if options.class_name is None and len(classes) != 1:
            raise bad(f"name a class of topic {quote(topic)}; {listed}")
        name = options.class_name or next(iter(classes))
        if name not in classes:
            hint = suggestion(name, classes) or f"; {listed}"
            raise RequestError(HTTPStatus.NOT_FOUND, f"topic {quote(topic)} has no class {quote(name)}{hint}")
        if (policy := ClassPolicy.decode(classes[name].terms)) is None:
            raise conflict(f"class {quote(name)} has settings that need a newer overlayd on this host")
        self._check_access(request, topic, name, policy)
        if policy.retention is None and (options.consumer or options.after):
            raise bad(f"class {quote(name)} has no acknowledged delivery, so a consumer cannot resume")
        self._broker.check_room(topic, name, policy, options.consumer)
        return _Target(topic, name, policy, options)

    def _check_access(self, request: web.Request, topic: str, name: str, policy: ClassPolicy) -> None:
        if policy.token_hash is not None:
            if (given := bearer_in(request.headers)) is None:
                raise unauthorized(f"class {quote(name)} needs its token")
            if not policy.is_token(topic, given):
                raise unauthorized(f"the token is not that of class {quote(name)}")
        elif not policy.public:
            try:
                self._authorization.check(request.remote, request.headers)
            except RequestError as error:
                raise RequestError(error.status, f"class {quote(name)} is not public, and {error}") from None

    async def _over_websocket(self, request: web.Request, target: _Target) -> web.StreamResponse:
        # A ping would wait behind a slow consumer's backlog, so nothing depends on its answer.
        socket = web.WebSocketResponse(
            compress=False, autoping=False, max_msg_size=MAX_COMMAND_BYTES, timeout=CLOSE_TIMEOUT
        )
        await socket.prepare(request)
        with (
            suppress(ConnectionError),
            self._joined(request, target, websocket_frame, _WEBSOCKET_CLOSE, _PING) as (consumer, connection),
        ):
            async for frame in socket:
                if frame.type == WSMsgType.ERROR or consumer.connection is not connection:
                    break
                connection.stalled_since = None
                try:
                    if frame.type == WSMsgType.PING:
                        _answer_ping(frame.data, connection)
                    elif frame.type != WSMsgType.PONG:
                        _run_command(frame.data, consumer, connection)
                except ValueError as error:
                    connection.end(str(error), may_retry=False)
                    break
        return socket

    async def _over_http(self, request: web.Request, target: _Target) -> web.StreamResponse:
        response = web.StreamResponse(
            headers={
                "Content-Type": "application/x-ndjson",
                "Cache-Control": "no-store",
                "X-Accel-Buffering": "no",
            }
        )
        response.force_close()
        framing, trailer = (
            (chunked_line, _LAST_CHUNK) if request.version >= HttpVersion11 else (plain_line, b"")
        )
        await response.prepare(request)
        with suppress(ConnectionError), self._joined(request, target, framing, trailer, framing(b"")):
            # Closing the connection cancels this.
            await asyncio.Event().wait()
        return response

    @contextmanager
    def _joined(
        self, request: web.Request, target: _Target, framing: Framing, trailer: bytes, heartbeat: bytes
    ) -> Iterator[tuple[Consumer, Connection]]:
        """Events are written straight to the transport, past aiohttp's framing and flow control."""
        topic, class_name, policy, options = target
        if (transport := request.transport) is None:
            raise ConnectionResetError
        connection = Connection(transport, framing, trailer, options.filter)
        connection.can_acknowledge = framing is websocket_frame
        try:
            feed = self._broker.open(topic, class_name, policy, options.consumer)
        except RequestError as error:
            connection.end(str(error), may_retry=True)
            raise ConnectionAbortedError from None
        consumer = feed.join(connection, options.consumer, options.after, time.monotonic())
        keepalive = asyncio.create_task(_keep_alive(connection, transport, heartbeat))
        try:
            yield consumer, connection
        finally:
            keepalive.cancel()
            feed.leave(consumer, connection, time.monotonic())
            self._broker.recheck()
            # A transport that is only closed would wait for ever to be rid of its bytes.
            if transport.get_write_buffer_size():
                asyncio.get_running_loop().call_later(CLOSE_TIMEOUT, transport.abort)


async def _keep_alive(connection: Connection, transport: asyncio.Transport, heartbeat: bytes) -> None:
    """Buffers hide slow reading for minutes. The heartbeat finds out a peer that has vanished."""
    seen = 0
    for turn in count(1):
        await asyncio.sleep(PROGRESS_INTERVAL)
        if transport.is_closing():
            return
        acknowledged, is_gone = progress_of(transport)
        if is_gone:
            transport.abort()
            return
        if acknowledged > seen:
            seen, connection.stalled_since = acknowledged, None
        if turn % round(HEARTBEAT / PROGRESS_INTERVAL) == 0 and not transport.get_write_buffer_size():
            transport.write(heartbeat)


def _answer_ping(data: bytes, connection: Connection) -> None:
    """Answers to a consumer that pings and never reads must not pile up."""
    pipe = connection.pipe
    if not pipe.is_closing() and pipe.get_write_buffer_size() < MAX_UNSENT_WITH_PONGS:
        pipe.write(bytes((_PONG, len(data))) + data)


def _run_command(text: str | bytes, consumer: Consumer, connection: Connection) -> None:
    try:
        command = json.loads(text)
    except (ValueError, RecursionError):
        raise ValueError(_COMMANDS) from None
    if command == {"leave": True}:
        connection.is_last = True
    elif isinstance(command, dict) and command.keys() == {"ack"}:
        consumer.acknowledge(parse_position(command["ack"]))
    else:
        raise ValueError(_COMMANDS)
