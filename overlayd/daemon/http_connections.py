"""Bounds what the HTTP server's clients can hold: connections, time between requests, and unread replies."""

from __future__ import annotations

import asyncio
import json
import logging
import time
from collections import OrderedDict
from http import HTTPStatus
from typing import cast

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.http_exceptions import LineTooLong
from aiohttp.typedefs import Handler

from overlayd.config.errors import quote

# For a connection to send the head of its next request.
IDLE_TIMEOUT = 75.0
MAX_UNREAD_BYTES = 64 << 20
# The longest filter and three names, where each character takes 12 bytes in percent-encoding.
MAX_LINE_BYTES = 16 << 10


class Connection(web.RequestHandler):
    """One connection. It adds the limits that aiohttp lacks, and answers in JSON what that cannot parse."""

    def __init__(self, server: web.Server, connections: Connections) -> None:
        super().__init__(
            server,
            loop=asyncio.get_running_loop(),
            logger=logging.getLogger("overlayd.daemon.http"),
            access_log=cast(logging.Logger, None),
            keepalive_timeout=IDLE_TIMEOUT,
            max_line_size=MAX_LINE_BYTES,
            max_field_size=MAX_LINE_BYTES,
        )
        self._connections = connections
        self._admitted: asyncio.Transport | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        if self._connections.admit(transport := cast(asyncio.Transport, transport)):
            self._admitted = transport
            super().connection_made(transport)

    def connection_lost(self, exc: BaseException | None) -> None:
        if self._admitted is not None:
            self._connections.forget(self._admitted)
            super().connection_lost(exc)

    def handle_error(
        self,
        request: web.BaseRequest,
        status: int = 500,
        exc: BaseException | None = None,
        message: str | None = None,
    ) -> web.StreamResponse:
        if status != HTTPStatus.BAD_REQUEST or not isinstance(exc, HttpProcessingError):
            return super().handle_error(request, status, exc, message)
        if isinstance(exc, LineTooLong):
            cause = f"the URL or a header is longer than the limit of {MAX_LINE_BYTES >> 10} KiB"
        else:
            cause = f"not valid HTTP: {quote(exc.message.partition(':')[0])}"
        response = web.json_response({"error": cause}, status=status)
        response.force_close()
        return response


class Connections:
    """A connection is idle while no route is at work on it. When there are too many, the idlest goes."""

    def __init__(self, max_connections: int) -> None:
        self._max_connections = max_connections
        self._open: set[asyncio.Transport] = set()
        self._idle_since: OrderedDict[asyncio.Transport, float] = OrderedDict()
        # The size of each connection's last reply, the oldest first.
        self._replies: OrderedDict[asyncio.Transport, int] = OrderedDict()
        self._reply_bytes = 0

    def admit(self, transport: asyncio.Transport) -> bool:
        if len(self._open) >= self._max_connections:
            if not self._idle_since:
                transport.write(_refusal(f"this host has its limit of {self._max_connections:,} connections"))
                transport.close()
                return False
            self._abort(next(iter(self._idle_since)))
        self._open.add(transport)
        self._idle_since[transport] = time.monotonic()
        return True

    def forget(self, transport: asyncio.Transport) -> None:
        self._open.discard(transport)
        self._idle_since.pop(transport, None)
        self._reply_bytes -= self._replies.pop(transport, 0)

    def _abort(self, transport: asyncio.Transport) -> None:
        self.forget(transport)
        transport.abort()

    @web.middleware
    async def track(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        transport, size = request.transport, 0
        if transport is None:
            return await handler(request)
        self._idle_since.pop(transport, None)
        try:
            response = await handler(request)
            size = 0 if response.prepared else response.content_length or 0
            return response
        finally:
            if transport in self._open:
                self._idle_since[transport] = time.monotonic()
                self._note_reply(transport, size + transport.get_write_buffer_size())

    def _note_reply(self, transport: asyncio.Transport, size: int) -> None:
        self._reply_bytes += size - self._replies.pop(transport, 0)
        while self._replies and self._reply_bytes > MAX_UNREAD_BYTES:
            oldest, its_size = self._replies.popitem(last=False)
            self._reply_bytes -= its_size
            if oldest in self._idle_since and oldest.get_write_buffer_size():
                self._abort(oldest)
        self._replies[transport] = size

    async def close_idle(self) -> None:
        while True:
            await asyncio.sleep(IDLE_TIMEOUT / 15)
            too_old = time.monotonic() - IDLE_TIMEOUT
            while self._idle_since and next(iter(self._idle_since.values())) < too_old:
                self._abort(next(iter(self._idle_since)))


def _refusal(cause: str) -> bytes:
    body = json.dumps({"error": cause})
    head = f"Connection: close\r\nContent-Type: application/json\r\nContent-Length: {len(body)}"
    return f"HTTP/1.1 503 Service Unavailable\r\n{head}\r\n\r\n{body}".encode()
