"""Real WebSocket consumers on one host, under a CPU budget that is too small for all of them."""

import argparse
import asyncio
import json
import os
import sys
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import aiohttp
import psutil
import uvloop

from benchmarks.tables import markdown
from overlayd.client import Client
from overlayd.config.host.environment import PREFIX
from overlayd.runtime.descriptors import allow_many_connections
from overlayd.testbed.files import free_ports

TOPIC = "trades"
WEIGHTS = {"gold": 20, "low": 1}
PATIENCE = 60.0
# Admissions count as settled once none has changed for this long.
QUIET = 3.0
FILLER = "x" * 80


class Host(NamedTuple):
    url: str
    process: psutil.Process


@dataclass
class Tally:
    """What one consumer has seen."""

    is_admitted: bool = False
    changes: int = 0
    received: int = 0
    is_in_order: bool = True

    async def follow(self, socket: aiohttp.ClientWebSocketResponse) -> None:
        async for frame in socket:
            if frame.data.startswith('{"type":"message"'):
                self.is_in_order &= frame.data.endswith(f'"n":{self.received}}}}}')
                self.received += 1
            elif (event := json.loads(frame.data))["type"] == "status":
                self.changes += self.is_admitted != (event["status"] == "admitted")
                self.is_admitted = event["status"] == "admitted"


def clean_environment() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if not name.startswith(PREFIX)}


@asynccontextmanager
async def daemon(folder: Path, config: dict[str, Any]) -> AsyncIterator[Host]:
    path = folder / f"{config['name']}.json"
    path.write_text(json.dumps(config | {"log_level": "warning"}))
    command = sys.executable, "-m", "overlayd", "run", "--exit-with-stdin", str(path)
    # The pipe ends the daemon even if this process is killed.
    lifeline, held = os.pipe()
    process = await asyncio.create_subprocess_exec(*command, stdin=lifeline, env=clean_environment())
    os.close(lifeline)
    try:
        yield Host(f"http://{config['http']}", psutil.Process(process.pid))
    finally:
        os.close(held)
        await process.wait()


async def measure(options: argparse.Namespace) -> tuple[list[dict[str, str]], dict[str, str]]:
    addresses = (f"127.0.0.1:{port}" for port in free_ports())
    classes = {name: {"utility": {"kind": "log1p", "weight": weight}} for name, weight in WEIGHTS.items()}
    topic = {"min_rate": options.rate / 2, "max_rate": options.rate, "message_size": 110, "classes": classes}
    first = {"name": "source", "listen": next(addresses), "http": next(addresses), "topics": {TOPIC: topic}}
    second = {"name": "edge", "listen": next(addresses), "http": next(addresses), "join": first["listen"]}
    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="overlayd-")))
        session = await stack.enter_async_context(
            aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0))
        )
        source = await stack.enter_async_context(daemon(folder, first))
        edge = await stack.enter_async_context(daemon(folder, second | {"cpu": options.cpu}))
        await _wait_for_topic(session, edge)
        idle_memory = edge.process.memory_info().rss
        print(f"Connecting {options.gold + options.low:,} consumers", file=sys.stderr)
        # The low class comes first, so that it has to be put out again.
        tallies = {
            name: [await _connect(stack, session, edge, name) for _ in range(count)]
            for name, count in (("low", options.low), ("gold", options.gold))
        }
        everyone = [*tallies["gold"], *tallies["low"]]
        await _wait_for_quiet(lambda: sum(tally.changes for tally in everyone), QUIET)
        for tally in everyone:
            tally.changes = 0

        print(f"Publishing for {options.duration:g} s", file=sys.stderr)
        began_at, cpu_before = time.monotonic(), _cpu_seconds(edge)
        sent = await _publish(source, options.rate, began_at + options.duration)
        ended_at = await _wait_for_quiet(lambda: sum(tally.received for tally in everyone), 1.0)
        elapsed, cpu = ended_at - began_at, _cpu_seconds(edge) - cpu_before
        memory, deliveries = edge.process.memory_info().rss, sum(tally.received for tally in everyone)
        totals = {
            "Budget (deliveries/s)": f"{options.cpu:,.0f}",
            "Messages sent": f"{sent:,}",
            "Messages/s": f"{sent / elapsed:,.1f}",
            "Deliveries/s": f"{deliveries / elapsed:,.0f}",
            "Share of a core": f"{cpu / elapsed:.0%}",
            "Resident memory (MB)": f"{memory / 1e6:.1f}",
            "Per consumer (kB)": f"{(memory - idle_memory) / len(everyone) / 1e3:.1f}",
        }
        return [_row(name, tallies[name], sent) for name in WEIGHTS], totals


async def _wait_for_topic(session: aiohttp.ClientSession, host: Host) -> None:
    async with asyncio.timeout(PATIENCE):
        while True:
            with suppress(aiohttp.ClientError):
                async with session.get(f"{host.url}/v1/topics/{TOPIC}", raise_for_status=True):
                    return
            await asyncio.sleep(0.1)


async def _connect(stack: AsyncExitStack, session: aiohttp.ClientSession, host: Host, name: str) -> Tally:
    tally, socket = Tally(), await session.ws_connect(f"{host.url}/v1/topics/{TOPIC}/consume?class={name}")
    stack.callback(asyncio.create_task(tally.follow(socket)).cancel)
    return tally


async def _wait_for_quiet(figure: Callable[[], int], quiet: float) -> float:
    """Returns when the figure last changed."""
    seen, changed_at = figure(), time.monotonic()
    async with asyncio.timeout(PATIENCE):
        while time.monotonic() < changed_at + quiet:
            await asyncio.sleep(0.05)
            if figure() != seen:
                seen, changed_at = figure(), time.monotonic()
    return changed_at


async def _publish(source: Host, rate: float, end_at: float) -> int:
    """As fast as the topic lets it."""
    # A second's worth at a time, since this process is often busy reading.
    sent, batch = 0, max(1, round(rate))
    async with Client(source.url) as client:
        while time.monotonic() < end_at:
            await client.publish(TOPIC, *({"filler": FILLER, "n": n} for n in range(sent, sent + batch)))
            sent += batch
    return sent


def _cpu_seconds(host: Host) -> float:
    times = host.process.cpu_times()
    return float(times.user + times.system)


def _row(name: str, tallies: list[Tally], sent: int) -> dict[str, str]:
    return {
        "Class": name,
        "Weight": str(WEIGHTS[name]),
        "Connected": f"{len(tallies):,}",
        "Admitted": f"{sum(tally.is_admitted for tally in tallies):,}",
        "Got every message in order": f"{sum(t.received == sent and t.is_in_order for t in tallies):,}",
        "Got none": f"{sum(not tally.received for tally in tallies):,}",
        "Changes of status": f"{sum(tally.changes for tally in tallies):,}",
    }


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.consumers", description=__doc__)
    parser.add_argument("--gold", type=int, default=400, help="consumers of the valuable class")
    parser.add_argument("--low", type=int, default=1600, help="consumers of the other")
    parser.add_argument("--rate", type=float, default=100, help="the topic's max_rate, twice its min_rate")
    parser.add_argument("--cpu", type=float, default=50_000, help="the budget, in deliveries per second")
    parser.add_argument("--duration", type=float, default=20, help="seconds to publish for")
    options = parser.parse_args(arguments)
    if not all(0 < value < 1e9 for value in vars(options).values()):
        parser.error("every figure must be above 0, and below 1e9")
    allow_many_connections()
    classes, totals = uvloop.run(measure(options))
    print(f"{markdown(classes)}\n\n{markdown([totals])}")
    if classes[0]["Got every message in order"] != classes[0]["Connected"]:
        sys.exit("not every gold consumer got every message")


if __name__ == "__main__":
    main()
