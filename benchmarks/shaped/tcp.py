"""Plain TCP between the hosts of a shaped network: one long transfer, or relays along a tree."""

import asyncio
import socket
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import ExitStack, asynccontextmanager
from typing import NamedTuple

from overlayd.config.scenario.schema import Scenario
from overlayd.testbed.network import Network

CHUNK = bytes(16384)
# Left to grow to their megabytes, the buffers would hide a slow child from its parent for longer than
# a run lasts. The congestion window is not limited by the first, and the second exceeds any link's queue.
UNSENT_BYTES, RECEIVE_BYTES = len(CHUNK), 1 << 17
# What a relay that drops keeps for each child.
QUEUED_CHUNKS = 64
CONNECT_TIMEOUT = 10.0


class Connection(NamedTuple):
    sending: socket.socket
    receiving: socket.socket


@asynccontextmanager
async def tcp_relays(
    network: Network, scenario: Scenario, congestion: str, drops: bool = False
) -> AsyncIterator[None]:
    """Each host copies what it reads to its children. It waits for a slow one, or else `drops` for it."""
    with ExitStack() as opened:
        connections = {
            name: connect(network, flow.sender, flow.receiver, congestion, opened)
            for name, flow in scenario.flows.items()
        }
        sources = defaultdict(list)
        work: list[Coroutine[None, None, None]] = []
        for name, flow in scenario.flows.items():
            if flow.parent is None:
                sources[name if drops else flow.sender].append(connections[name].sending)
            children = [connections[child].sending for child in scenario.children[name]]
            relay = _relay_dropping if drops else _relay_blocking
            work.append(relay(_reader(connections[name].receiving), children))
        work += [_relay_blocking(_endless, children) for children in sources.values()]
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(job) for job in work]
            yield
            for task in tasks:
                task.cancel()


def connect(network: Network, sender: str, receiver: str, congestion: str, opened: ExitStack) -> Connection:
    with network.namespace(receiver).open_socket(network.family, socket.SOCK_STREAM) as listener:
        listener.settimeout(CONNECT_TIMEOUT)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BYTES)
        listener.bind((network.address(receiver), 0))
        listener.listen()
        sending = opened.enter_context(
            network.namespace(sender).open_socket(network.family, socket.SOCK_STREAM)
        )
        sending.settimeout(CONNECT_TIMEOUT)
        sending.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, congestion.encode())
        sending.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, UNSENT_BYTES)
        sending.connect(listener.getsockname())
        connection = Connection(sending, opened.enter_context(listener.accept()[0]))
    for end in connection:
        end.setblocking(False)
    return connection


def _reader(sock: socket.socket) -> Callable[[], Awaitable[bytes]]:
    return lambda: asyncio.get_running_loop().sock_recv(sock, len(CHUNK))


async def _endless() -> bytes:
    await asyncio.sleep(0)
    return CHUNK


async def _relay_blocking(read: Callable[[], Awaitable[bytes]], children: list[socket.socket]) -> None:
    while chunk := await read():
        for child in children:
            await asyncio.get_running_loop().sock_sendall(child, chunk)


async def _relay_dropping(read: Callable[[], Awaitable[bytes]], children: list[socket.socket]) -> None:
    queues = [asyncio.Queue[bytes](QUEUED_CHUNKS) for _ in children]
    async with asyncio.TaskGroup() as group:
        for queue, child in zip(queues, children, strict=True):
            group.create_task(_relay_blocking(queue.get, [child]))
        while chunk := await read():
            for queue in queues:
                if not queue.full():
                    queue.put_nowait(chunk)
