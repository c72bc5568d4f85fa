"""Outside traffic that comes in bursts and adapts to nothing."""

import asyncio
import random
import socket
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from overlayd.testbed.network import Network

DATAGRAM = bytes(1200)
WIRE_BITS = 8 * (len(DATAGRAM) + 28)
# Mean seconds; both are drawn from exponential distributions.
MEAN_BURST, MEAN_PAUSE = 0.06, 0.14


@asynccontextmanager
async def bursts(network: Network, sender: str, receiver: str, peak: float, seed: int) -> AsyncIterator[None]:
    with (
        network.namespace(receiver).open_socket(network.family, socket.SOCK_DGRAM) as sink,
        network.namespace(sender).open_socket(network.family, socket.SOCK_DGRAM) as source,
    ):
        sink.bind((network.address(receiver), 0))
        source.connect(sink.getsockname())
        source.setblocking(False)
        task = asyncio.create_task(_send(source, peak, random.Random(seed)))
        try:
            yield
        finally:
            task.cancel()


async def _send(source: socket.socket, peak: float, draw: random.Random) -> None:
    while True:
        began_at, length, sent = time.monotonic(), draw.expovariate(1 / MEAN_BURST), 0
        while (elapsed := time.monotonic() - began_at) < length:
            while sent * WIRE_BITS < peak * elapsed:
                with suppress(BlockingIOError):
                    source.send(DATAGRAM)
                sent += 1
            await asyncio.sleep(0.002)
        await asyncio.sleep(draw.expovariate(1 / MEAN_PAUSE))
