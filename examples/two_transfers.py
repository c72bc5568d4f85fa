"""Two ordinary TCP transfers share a declared 12 Mbit/s link, 2:1 by weight.

overlayd run examples/two_transfers.yaml &
python examples/two_transfers.py
"""

import argparse
import asyncio
import sys
import time

from overlayd.client import ApiError, Client

CHUNK = bytes(16 * 1024)
WEIGHTS = {"backup": 2, "logs": 1}


async def transfer(client: Client, name: str, port: int) -> None:
    _, writer = await asyncio.open_connection("127.0.0.1", port)
    try:
        writer.write(f"{name}\n".encode())
        async with client.flow(name, route=["wan"], weight=WEIGHTS[name]) as flow:
            while True:
                await flow.acquire(len(CHUNK))
                writer.write(CHUNK)
                await writer.drain()
    finally:
        writer.close()


async def main(url: str, seconds: int) -> None:
    received = dict.fromkeys(WEIGHTS, 0)

    async def receive(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        name = (await reader.readline()).decode().strip()
        while data := await reader.read(65536):
            received[name] += len(data)
        writer.close()

    server = await asyncio.start_server(receive, "127.0.0.1", 0)
    async with server, Client(url) as client, asyncio.TaskGroup() as group:
        port = server.sockets[0].getsockname()[1]
        transfers = [group.create_task(transfer(client, name, port)) for name in WEIGHTS]
        for _ in range(seconds):
            before, began_at = dict(received), time.monotonic()
            await asyncio.sleep(1)
            rates = {
                name: 8 * (received[name] - before[name]) / (time.monotonic() - began_at) for name in WEIGHTS
            }
            print("   ".join(f"{name} {rate / 1e6:5.2f} Mbit/s" for name, rate in rates.items()), flush=True)
        for task in transfers:
            task.cancel()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--url", default="http://127.0.0.1:7401", help="the daemon's HTTP address")
    parser.add_argument("--seconds", type=int, default=5)
    options = parser.parse_args()
    try:
        asyncio.run(main(options.url, options.seconds))
    except* ApiError as errors:
        sys.exit(f"{errors.exceptions[0]}\nStart one with: overlayd run examples/two_transfers.yaml")
