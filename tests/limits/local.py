"""A daemon in the test's own process, so that a test can lower its limits."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager

from overlayd.config.host.schema import HostConfig
from overlayd.daemon.lifecycle import running
from overlayd.daemon.loaded_config import read_files
from overlayd.daemon.logs import Log
from overlayd.kinds import TRAFFIC_KINDS
from tests.processes import PATIENCE


class Local:
    def __init__(self, daemon, stack):
        self.daemon = daemon
        self._stack = stack

    async def connect(self):
        reader, writer = await asyncio.open_connection(*self.daemon.http)
        # The closure keeps the writer, which would close the connection if it were collected.
        self._stack.callback(lambda: writer.transport.abort())
        return reader, writer

    async def ask(self, request, *headers, body=b"", over=None):
        """The status, any body of a stated length, and the connection, which stays open."""
        reader, writer = over or await self.connect()
        lines = (f"{request} HTTP/1.1", "Host: localhost", f"Content-Length: {len(body)}", *headers)
        writer.write("\r\n".join(lines).encode() + b"\r\n\r\n" + body)
        async with asyncio.timeout(PATIENCE):
            head = (await reader.readuntil(b"\r\n\r\n")).lower()
            length = head.partition(b"content-length: ")[2].partition(b"\r")[0]
            content = await reader.readexactly(int(length or 0))
        return int(head.split()[1]), content.decode(), (reader, writer)


WEBSOCKET = (
    "Connection: Upgrade",
    "Upgrade: websocket",
    "Sec-WebSocket-Version: 13",
    "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==",
)


@asynccontextmanager
async def local_daemon(kinds=TRAFFIC_KINDS, **keys):
    config = HostConfig.model_validate({"name": "a", "listen": "127.0.0.1:0", "http": "127.0.0.1:0"} | keys)
    async with (
        running(read_files(config, kinds), lambda: config, Log(), kinds) as daemon,
        AsyncExitStack() as stack,
    ):
        yield Local(daemon, stack)


async def eventually(condition):
    """`condition` is a coroutine function."""
    async with asyncio.timeout(PATIENCE):
        while not await condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)
