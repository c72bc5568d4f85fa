"""Receives a topic's messages, across reconnects."""

import asyncio
import json
import secrets
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from http import HTTPStatus
from typing import Any, Self

import aiohttp

from overlayd.client.errors import ApiError
from overlayd.client.session import RETRY_GAP, Session, bearer

_MAX_UNREAD_MESSAGES = 256
_HEARTBEAT = 10.0
_ANSWER_TIMEOUT = 5.0
# A consumer with no name of the program's acknowledges by itself, this often at most.
_ACKNOWLEDGE_INTERVAL = 0.05
_HANDSHAKE_TIMEOUT = 10.0
_CLOSE_TIMEOUT = 1.0
_MESSAGE_START, _DATA_START = '{"type":"message","id":"', '","data":'
# After these, trying again will not help. A topic that is not found may only be restarting.
_FINAL = (HTTPStatus.BAD_REQUEST, HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN)


@dataclass(frozen=True)
class Message:
    id: str
    # The JSON, as it was sent.
    text: str
    # How many messages were missed just before this one; None if nobody can tell.
    missed: int | None = 0

    @cached_property
    def data(self) -> dict[str, Any]:
        return dict(json.loads(self.text))


class Consumer:
    """An async iterator of a topic's messages. Get one from `Client.consume`."""

    def __init__(self, session: Session, topic: str, query: dict[str, str], token: str | None) -> None:
        self._session = session
        self._topic = topic
        self._query = query
        self._headers = bearer(token)
        # With no name from the program, this one holds the consumer's place while it reconnects.
        self._own_name = None if "consumer" in query else secrets.token_hex(16)
        self._is_acknowledged = False
        self._reason: str | None = "connecting"
        self._last_id: str | None = None
        self._missed: int | None = 0
        # Whether messages may have passed by that the daemon will not count.
        self._is_unsure = False
        self._owes_ack = asyncio.Event()
        self._spoke_at = 0.0
        self._unread: asyncio.Queue[Message | None] = asyncio.Queue(_MAX_UNREAD_MESSAGES)
        self._ending: Exception | None = None
        self._admission = asyncio.Event()

    @property
    def reason(self) -> str | None:
        """Why the consumer is not receiving, or None while it is admitted."""
        return self._reason

    @property
    def missed(self) -> int | None:
        """How many have been missed after the last message so far; None if nobody can count them."""
        return self._missed if self._unread.empty() else 0

    async def admitted(self) -> None:
        """Waits until the consumer is admitted. Raises `ApiError` once it has ended."""
        await self._admission.wait()
        if self._ending is not None:
            raise ApiError(f"topic {self._topic!r}: {self._reason}")

    async def ack(self, message: Message) -> None:
        """Says that this message and all before it are dealt with. If that is lost, they may come again."""
        await self._acknowledge(message.id)

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Message:
        # Before a message is taken, so that a reader who is cancelled here loses none.
        await self._show_life()
        while self._ending is None or not self._unread.empty():
            if (message := await self._unread.get()) is not None:
                return message
        # The next reader may be waiting too.
        self._unread.put_nowait(None)
        raise self._ending

    async def _open(self) -> None:
        await self._connect()
        self._tasks = [asyncio.create_task(self._follow())]
        if self._own_name is not None:
            self._tasks.append(asyncio.create_task(self._keep_acknowledging()))

    async def _close(self) -> None:
        for task in self._tasks:
            task.cancel()
        self._end("it has been closed", StopAsyncIteration())
        await asyncio.wait(self._tasks)
        with suppress(aiohttp.ClientError, ConnectionError, TimeoutError):
            async with asyncio.timeout(_CLOSE_TIMEOUT):
                if self._own_name is not None:
                    await self._socket.send_json({"leave": True})
                await self._socket.close()

    async def _connect(self) -> None:
        session, query = self._session, dict(self._query)
        response = await session.request("GET", session.url("topics", self._topic))
        classes = (await session.document(response)).get("classes", {})
        chosen = classes.get(query.get("class", next(iter(classes), None)), {})
        self._is_acknowledged = chosen.get("delivery") == "acknowledged"
        if self._is_acknowledged and self._own_name is not None:
            query["consumer"] = self._own_name
        if self._is_acknowledged and self._last_id is not None:
            query["after"] = self._last_id
        url = session.url("topics", self._topic, "/consume").with_query(query)
        try:
            async with asyncio.timeout(_HANDSHAKE_TIMEOUT):
                self._socket = await session.http.ws_connect(url, headers=self._headers, autoping=False)
        except aiohttp.WSServerHandshakeError as error:
            # aiohttp drops the body of a refused handshake; a plain request gets the same refusal.
            (await session.request("GET", url, headers=self._headers)).close()
            raise ApiError(f"{url.origin()} did not open a WebSocket", error.status) from error
        except (aiohttp.ClientError, TimeoutError) as error:
            raise session.silence(error) from error

    async def _follow(self) -> None:
        try:
            while True:
                reason = await self._read()
                self._is_unsure |= self._reason is None and self._last_id is None
                self._note_status(reason)
                await self._socket.close()
                await self._connect_again()
        except Exception as error:
            self._end(str(error), error)

    async def _acknowledge(self, last_id: str | None) -> None:
        if self._is_acknowledged and last_id is not None:
            with suppress(aiohttp.ClientError, ConnectionError):
                await self._socket.send_json({"ack": last_id})

    async def _keep_acknowledging(self) -> None:
        """One event left unacknowledged has the source keep all after it, even what the filter drops."""
        while await self._owes_ack.wait():
            self._owes_ack.clear()
            await self._acknowledge(self._last_id)
            await asyncio.sleep(_ACKNOWLEDGE_INTERVAL)

    async def _show_life(self) -> None:
        """Buffers can hide from the daemon for minutes that the program is reading."""
        if time.monotonic() > self._spoke_at + _HEARTBEAT:
            self._spoke_at = time.monotonic()
            with suppress(aiohttp.ClientError, ConnectionError):
                await self._socket.pong()

    async def _next_text(self) -> str | None:
        """None once the connection is lost. Only a wait with nothing to read counts against the daemon."""
        socket, has_asked = self._socket, False
        while True:
            try:
                frame = await socket.receive(_ANSWER_TIMEOUT if has_asked else _HEARTBEAT)
            except TimeoutError:
                if has_asked:
                    return None
                has_asked = True
                await socket.ping()
                continue
            if frame.type == aiohttp.WSMsgType.TEXT:
                return str(frame.data)
            if frame.type == aiohttp.WSMsgType.PING:
                await socket.pong(frame.data)
            elif frame.type != aiohttp.WSMsgType.PONG:
                return None
            has_asked = False

    async def _take_message(self, event: str) -> None:
        # Cut out, not parsed, so that the text stays as it was sent.
        message_id, _, text = event[len(_MESSAGE_START) : -1].partition(_DATA_START)
        if self._is_unsure:
            distance = self._distance_to(message_id)
            self._add_missed(distance and distance - 1)
        message, self._last_id, self._missed = Message(message_id, text, self._missed), message_id, 0
        await self._unread.put(message)

    def _note_start(self, start: str, is_same_connection: bool) -> None:
        """The daemon counts only what one connection misses."""
        if self._is_unsure:
            self._add_missed(0 if is_same_connection else self._distance_to(start))
        self._last_id = start

    def _distance_to(self, later: str) -> int | None:
        """None after a restart of the source, and with a filter, which may have passed over any number."""
        (epoch, _, first), (later_epoch, _, last) = (self._last_id or "").partition("-"), later.partition("-")
        is_known = epoch == later_epoch and "filter" not in self._query
        return max(int(last) - int(first), 0) if is_known else None

    def _add_missed(self, count: int | None) -> None:
        self._is_unsure = False
        self._missed = None if count is None or self._missed is None else self._missed + count

    async def _read(self) -> str:
        """Returns why the connection ended."""
        was_admitted = False
        with suppress(aiohttp.ClientError, ConnectionError):
            while (text := await self._next_text()) is not None:
                self._owes_ack.set()
                if text.startswith(_MESSAGE_START):
                    await self._take_message(text)
                    continue
                event = json.loads(text)
                if event["type"] == "status":
                    self._note_status(event["reason"])
                    if "id" in event:
                        self._note_start(event["id"], was_admitted)
                        was_admitted = True
                elif event["type"] == "gap":
                    self._add_missed(None if self._is_unsure else event["missed"])
                    self._last_id = event["id"]
                elif event["type"] == "end":
                    if not event["retry"]:
                        raise ApiError(event["reason"])
                    return str(event["reason"])
        return "the connection to the daemon is lost"

    async def _connect_again(self) -> None:
        while True:
            await asyncio.sleep(RETRY_GAP)
            try:
                return await self._connect()
            except ApiError as error:
                if error.status in _FINAL:
                    raise
                self._note_status(str(error))

    def _note_status(self, reason: str | None) -> None:
        if reason is None:
            self._admission.set()
        else:
            self._admission.clear()
            self._is_unsure |= self._reason is None and not self._is_acknowledged
        self._reason = reason

    def _end(self, reason: str, ending: Exception) -> None:
        if self._ending is None:
            self._reason, self._ending = reason, ending
            self._admission.set()
            with suppress(asyncio.QueueFull):
                self._unread.put_nowait(None)
