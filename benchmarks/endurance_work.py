"""What the endurance run does to its daemons: steady data of every kind, and churn under fresh names."""

import asyncio
import os
import shutil
import signal
import socket
import subprocess
import sys
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack, suppress
from itertools import count

import aiohttp

from overlayd.client import ApiError, Client
from tests.processes import OVERLAYD, Daemon, Daemons
from tests.streams.mpegts.synthetic import IDR, B, Muxer, P
from tests.traffic import LOOPBACK, udp_socket

TICK = 0.125
STEP_TIMEOUT = 30.0
CONSUMERS_AT_ONCE = 10
TOPIC = {"min_rate": 20, "max_rate": 100, "classes": {"all": {}, "desk": {"delivery": "acknowledged"}}}


class Workload:
    """`lasting` daemons run throughout. One more is killed again and again, and visitors come and go."""

    def __init__(self, daemons: Daemons) -> None:
        self.lasting: dict[str, Daemon] = {}
        self.done: Counter[str] = Counter()
        self.failed: Counter[str] = Counter()
        self._daemons = daemons
        self._numbers = count()
        self._inputs = {name: daemons.port() for name in ("base", "extra", "video", "radio")}
        self._sinks = {name: udp_socket() for name in ("layered", "video", "mesh")}

    def start(self) -> None:
        url = {name: f"udp://{LOOPBACK}:{port}" for name, port in self._inputs.items()}
        to = {name: {"to": f"udp://{LOOPBACK}:{sink.getsockname()[1]}"} for name, sink in self._sinks.items()}
        publish = {
            "live": {"inputs": [url["base"], url["extra"]]},
            "film": {"inputs": url["video"], "format": "mpegts"},
        }
        self._join = None
        self.lasting["hub"] = self._start("hub", state_dir="state")
        self._join = str(self.lasting["hub"].listen)
        configs = {
            "origin": {
                "publish": publish,
                "topics": {"trades": TOPIC},
                "mesh_streams": {"radio": {"input": url["radio"], "rate": "300k"}},
            },
            "relay": {"subscribe": {"live": {}, "film": {}}, "cpu": 400},
            "tcp": {"subscribe": {"live": to["layered"]}, "transport": "tcp"},
            "narrow": {
                "subscribe": {"film": to["video"] | {"max_rate": "300k"}},
                "mesh_streams": {"radio": to["mesh"]},
            },
        }
        self.lasting |= {name: self._start(name, **config) for name, config in configs.items()}
        self._victim = self._start("victim", subscribe={"live": {}, "film": {}})
        for daemon in self._daemons.started:
            daemon.wait_for()

    async def run(self) -> None:
        """Goes on until it is cancelled."""
        churn = {
            "Kills and restarts": (self._kill_and_restart, 30),
            "Visitors with fresh names": (self._visit, 15),
            "Passing streams": (self._pass_stream, 4),
            "Crowds of consumers": (self._consume, 3),
            "Registered flows": (self._register_flow, 3),
            "File sends": (self._send_file, 30),
            "Rounds of scrapes": (self._scrape, 5),
            "Reloads": (self._reload, 20),
        }
        self.done.update(dict.fromkeys([*churn, *(f"Datagrams: {name}" for name in self._sinks)], 0))
        async with aiohttp.ClientSession(raise_for_status=True) as self._http, asyncio.TaskGroup() as tasks:
            tasks.create_task(self._play())
            tasks.create_task(self._produce())
            for what, (step, pause) in churn.items():
                tasks.create_task(self._repeat(what, step, pause))

    def close(self) -> None:
        for sink in self._sinks.values():
            sink.close()

    def _start(self, name: str, **config: object) -> Daemon:
        usual = {"name": name, "join": self._join, "uplink": "20M", "max_children": 2, "receive_dir": name}
        return self._daemons.start(usual | config)

    def _next_host(self) -> tuple[int, Daemon]:
        number = next(self._numbers)
        return number, list(self.lasting.values())[number % len(self.lasting)]

    async def _repeat(self, what: str, step: Callable[[], Awaitable[None]], pause: float) -> None:
        while True:
            try:
                async with asyncio.timeout(STEP_TIMEOUT):
                    await step()
                self.done[what] += 1
            except (ApiError, aiohttp.ClientError, OSError, AssertionError) as error:
                print(f"{what}: {error!r}", file=sys.stderr)
                self.failed[what] += 1
            await asyncio.sleep(pause)

    async def _play(self) -> None:
        muxer = Muxer()
        with udp_socket() as sock:
            for tick in count():
                video = muxer.tables() if tick % 8 == 0 else b""
                picture = IDR if video else (P, B)[tick % 2]
                video += muxer.frame(picture, 5000, round(tick * TICK * 90_000)) + muxer.audio()
                data = {"base": bytes(1200), "extra": bytes(3000), "video": video, "radio": bytes(600)}
                for name, port in self._inputs.items():
                    sock.sendto(data[name], (LOOPBACK, port))
                for name, sink in self._sinks.items():
                    self.done[f"Datagrams: {name}"] += _drain(sink)
                await asyncio.sleep(TICK)

    async def _produce(self) -> None:
        async with Client(self.lasting["origin"].url) as client:
            for number in count():
                # The topic has no rate between two crowds.
                with suppress(ApiError):
                    await client.publish("trades", {"n": number}, {"n": -number}, wait=1)
                await asyncio.sleep(2 * TICK)

    async def _kill_and_restart(self) -> None:
        self._victim.process.kill()
        # Every other time it is back before it has been evicted.
        await asyncio.sleep(3 if self.done["Kills and restarts"] % 2 else 0.1)
        self._victim.process.communicate()
        self._victim = self._daemons.start(self._victim.config)
        await asyncio.to_thread(self._victim.wait_for)

    async def _visit(self) -> None:
        turn = self.done["Visitors with fresh names"]
        name, transport = f"visitor-{next(self._numbers)}", "udp" if turn % 3 else "tcp"
        visitor = self._start(name, subscribe={"live": {}}, transport=transport)
        try:
            await asyncio.to_thread(visitor.wait_for)
            await asyncio.sleep(5)
        finally:
            visitor.process.send_signal(signal.SIGKILL if turn % 2 else signal.SIGTERM)
            await asyncio.to_thread(visitor.process.communicate)

    async def _pass_stream(self) -> None:
        number, reader = self._next_host()
        port, publisher = self._daemons.port(), self.lasting["relay"]
        publication = f"{publisher.url}/v1/publish/passing-{number}"
        async with self._http.put(publication, json={"inputs": f"udp://{LOOPBACK}:{port}"}):
            pass
        try:
            async with self._http.post(f"{reader.url}/v1/subscribe/passing-{number}/data") as reply:
                with udp_socket() as sock:
                    while not reply.content.read_nowait():
                        sock.sendto(bytes(500), (LOOPBACK, port))
                        await asyncio.sleep(TICK)
        finally:
            async with self._http.delete(publication):
                pass

    async def _consume(self) -> None:
        number, host = self._next_host()
        async with Client(host.url) as client, AsyncExitStack() as stack:
            joins = [client.consume("trades", "desk", name=f"desk-{number}")]
            joins += [
                client.consume("trades", "all", filter=f"n != {number + other}")
                for other in range(CONSUMERS_AT_ONCE - 1)
            ]
            desk, *_ = [await stack.enter_async_context(join) for join in joins]
            for _ in range(10):
                await desk.ack(await anext(desk))

    async def _register_flow(self) -> None:
        number, host = self._next_host()
        async with Client(host.url) as client, client.flow(f"flow-{number}", max_rate="1M") as flow:
            await flow.acquire(10_000)

    async def _send_file(self) -> None:
        name = f"file-{next(self._numbers)}"
        (path := self._daemons.folder / name).write_bytes(os.urandom(500_000))
        line = [*OVERLAYD, "send", str(path), "--http", self.lasting["origin"].config["http"]]
        line += ["--patience", "2s", "--timeout", f"{STEP_TIMEOUT - 5}s"]
        # A visitor may leave in the middle, so success is that the lasting hosts have the file.
        await asyncio.to_thread(subprocess.run, line, capture_output=True)
        for host in self.lasting.keys() - {"origin"}:
            (self._daemons.folder / host / name).unlink()
        for leftover in [path, *self._daemons.folder.glob(f"*/{name}")]:
            leftover.unlink()
        for folder in sorted(self._daemons.folder.glob("visitor-*"), key=os.path.getmtime)[:-2]:
            shutil.rmtree(folder)

    async def _scrape(self) -> None:
        urls = [f"{host.url}/{route}" for host in self.lasting.values() for route in ("metrics", "v1/state")]
        for url in [*urls, f"{self._next_host()[1].url}/v1/overview"]:
            async with self._http.get(url) as reply:
                await reply.read()

    async def _reload(self) -> None:
        number, host = self._next_host()
        if not await asyncio.to_thread(host.reload, uplink=f"{20 + number % 7}M"):
            raise OSError("the reload failed")


def _drain(sink: socket.socket) -> int:
    datagrams = 0
    with suppress(BlockingIOError):
        while sink.recv(65535):
            datagrams += 1
    return datagrams
