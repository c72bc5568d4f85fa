"""The route that sends files. The caller supplies every byte, so the daemon never opens a path for it."""

import asyncio
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256

from aiohttp import WSCloseCode, WSMsgType, web

from overlayd.config.errors import quote
from overlayd.config.host.mesh_streams import MAX_MESH_STREAMS, SendRequest
from overlayd.meshes.data.chunks import CHUNK_BYTES, CONTENT_BYTES, Layout
from overlayd.meshes.files.sending import Sending
from overlayd.meshes.files.storage import Loaded, Outcome
from overlayd.meshes.part import Meshes
from overlayd.meshes.transfer_status import sending_state
from overlayd.runtime.api_error import bad, conflict, not_found, unavailable
from overlayd.runtime.authorization import Authorization
from overlayd.runtime.driver import Driver
from overlayd.runtime.requests import options_in
from overlayd.wire.meshes import MAX_MESH_OFFERS

MAX_SENDS = MAX_MESH_OFFERS - MAX_MESH_STREAMS
STATE_INTERVAL = 0.1
# How long receivers get to hear of the end, before their mesh is withdrawn.
END_PATIENCE = 1.0
# A daemon that has just started needs a moment to learn of a scenario's meshes.
MESH_TIMEOUT = 3.0


class _Caller:
    """An `Origin` at the other end of a WebSocket. The chunk cache bounds how much it reads at once."""

    def __init__(self, driver: Driver, socket: web.WebSocketResponse, layout: Layout, mesh: str) -> None:
        self.outcomes: deque[Outcome] = deque()
        self._driver = driver
        self._socket = socket
        self._layout = layout
        self._mesh = mesh
        self._unasked: asyncio.Queue[int] = asyncio.Queue()
        self._asked: deque[int] = deque()

    def load(self, chunk: int) -> None:
        self._unasked.put_nowait(chunk)

    async def serve(self) -> bool:
        """Says whether the caller declared the transfer over."""
        tasks = asyncio.create_task(self._ask()), asyncio.create_task(self._report())
        try:
            async for message in self._socket:
                if message.type != WSMsgType.BINARY:
                    return message.type == WSMsgType.TEXT and bool(message.data == "over")
                if not self._asked or len(message.data) != self._layout.content_bytes(self._asked[0]):
                    await self._socket.close(
                        code=WSCloseCode.PROTOCOL_ERROR, message=b"not what was asked for"
                    )
                    break
                chunk = self._asked.popleft()
                self._driver.wake()
                self.outcomes.append(Loaded(chunk, self._layout.seal(chunk, message.data)))
            return False
        finally:
            for task in tasks:
                task.cancel()

    async def _ask(self) -> None:
        with suppress(ConnectionError):
            while True:
                self._asked.append(chunk := await self._unasked.get())
                start, size = chunk * CONTENT_BYTES, self._layout.content_bytes(chunk)
                await self._socket.send_json({"read": [start, size]})

    async def _report(self) -> None:
        with suppress(ConnectionError):
            while True:
                await asyncio.sleep(STATE_INTERVAL)
                await self._socket.send_json({"state": sending_state(self._driver.host, self._mesh)})


class SendRoutes:
    def __init__(self, driver: Driver, authorization: Authorization) -> None:
        self._driver = driver
        self._host = driver.host
        self._authorization = authorization
        meshes = driver.host.part(Meshes)
        self._transfers, self._allocation = meshes.transfers, meshes.allocation
        self._meshes: set[str] = set()

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/v1/send", self.send)]

    async def send(self, request: web.Request) -> web.StreamResponse:
        # A WebSocket begins with a GET, which the server lets anyone make.
        self._authorization.check(request.remote, request.headers)
        options = options_in(request, SendRequest)
        layout = Layout(bytes.fromhex(options.digest), options.size)
        mesh = options.mesh or f"send-{sha256(layout.digest + self._host.name.encode()).hexdigest()[:10]}"
        if options.mesh is not None:
            await self._check_mesh(options.mesh)
        # An attempt that was interrupted a moment ago may still be ending.
        if not await self._driver.until(lambda: mesh not in self._meshes, 2 * self._end_patience):
            raise conflict(
                f"{quote(mesh)} carries another transfer" if options.mesh else "this is being sent already"
            )
        if len(self._meshes) >= MAX_SENDS:
            raise conflict(f"this host sends {MAX_SENDS} transfers already, which is the limit")
        socket = web.WebSocketResponse(max_msg_size=CHUNK_BYTES, compress=False, timeout=END_PATIENCE)
        if not socket.can_prepare(request):
            raise bad("this route needs a WebSocket; use `overlayd send`")
        caller = _Caller(self._driver, socket, layout, mesh)
        with self._sending(mesh, options, layout, caller):
            await socket.prepare(request)
            is_over = await caller.serve()
            self._driver.wake()
            self._transfers.end(mesh, is_over)
            await self._driver.until(lambda: self._has_ended(mesh), self._end_patience)
        await socket.close()
        return socket

    @property
    def _end_patience(self) -> float:
        return self._host.exchange.stretch(END_PATIENCE, 3)

    async def _check_mesh(self, name: str) -> None:
        if not await self._driver.until(lambda: name in self._allocation.parts, MESH_TIMEOUT):
            if reason := self._host.why_not_ready():
                raise unavailable(reason)
            raise not_found("this host is in no mesh", name, self._allocation.parts)
        if (part := self._allocation.parts[name]).source != self._host.name:
            raise conflict(f"only {quote(part.source)}, its source, can send on {quote(name)}")
        if part.goal != "throughput":
            raise conflict(
                f"{quote(name)} has a fixed rate, and carries a stream; files need `goal: throughput`"
            )

    @contextmanager
    def _sending(self, mesh: str, options: SendRequest, layout: Layout, caller: _Caller) -> Iterator[None]:
        self._driver.wake()
        self._meshes.add(mesh)
        if options.mesh is None:
            self._allocation.offer(mesh, options.weight)
        self._transfers.send(mesh, layout, caller)
        try:
            yield
        finally:
            self._driver.wake()
            self._meshes.remove(mesh)
            self._transfers.drop(mesh)
            if options.mesh is None:
                self._allocation.withdraw(mesh)

    def _has_ended(self, mesh: str) -> bool:
        if not isinstance(sending := self._transfers.contents.get(mesh), Sending):
            return True
        open_at = [host for host, receipt in sending.receipts.items() if receipt.status != "closed"]
        return all(map(self._host.exchange.is_silent, open_at))
