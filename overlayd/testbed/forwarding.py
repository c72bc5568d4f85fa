"""Makes a loopback port inside a namespace answer on the same loopback port outside."""

import asyncio
import socket
from contextlib import closing, suppress

from overlayd.testbed.files import LOOPBACK
from overlayd.testbed.namespaces import Namespace

CHUNK_BYTES = 1 << 16


class Forwarder:
    def __init__(self, namespace: Namespace, port: int) -> None:
        self._namespace = namespace
        self._port = port
        self._connections: set[asyncio.Task[None]] = set()

    async def start(self) -> None:
        self._server = await asyncio.start_server(self._accept, LOOPBACK, self._port)

    def close(self) -> None:
        self._server.close()
        for connection in self._connections:
            connection.cancel()

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        connection = asyncio.create_task(self._forward(reader, writer))
        self._connections.add(connection)
        connection.add_done_callback(self._connections.discard)

    async def _forward(self, from_caller: asyncio.StreamReader, to_caller: asyncio.StreamWriter) -> None:
        with closing(to_caller), suppress(OSError):
            from_host, to_host = await self._connect()
            with closing(to_host):
                requests = asyncio.create_task(_copy(from_caller, to_host))
                try:
                    await _copy(from_host, to_caller)
                finally:
                    requests.cancel()

    async def _connect(self) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        with self._namespace.open_socket(socket.AF_INET, socket.SOCK_STREAM) as inside:
            inside.setblocking(False)
            await asyncio.get_running_loop().sock_connect(inside, (LOOPBACK, self._port))
            return await asyncio.open_connection(sock=inside.dup())


async def _copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    try:
        while chunk := await reader.read(CHUNK_BYTES):
            writer.write(chunk)
            await writer.drain()
        writer.write_eof()
    # uvloop raises the second for a connection that has closed.
    except (OSError, RuntimeError):
        writer.close()
