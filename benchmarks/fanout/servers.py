"""The servers that are compared, each as a process and the bytes that its clients say."""

import json
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.consumers import clean_environment
from overlayd.testbed.files import free_ports

PATIENCE = 30.0
SUBJECT = "trades"
_BINARY_FRAME = 0x82


class Server(NamedTuple):
    process: psutil.Process
    # Each gives a connection that is ready for messages.
    consumer: Callable[[], socket.socket]
    producer: Callable[[], socket.socket]
    # What a producer writes to publish these payloads at once.
    publication: Callable[[list[bytes]], bytes]
    # Waits until this many consumers will get the next message.
    await_consumers: Callable[[int], None] = lambda _: None


@contextmanager
def overlayd(folder: Path) -> Iterator[Server]:
    ports = free_ports()
    listen, http = next(ports), next(ports)
    config = {"name": "broker", "listen": f"127.0.0.1:{listen}", "http": f"127.0.0.1:{http}"}
    path = folder / "overlayd.json"
    path.write_text(json.dumps(config | {"log_level": "warning", "topics": {SUBJECT: {"max_rate": 1e6}}}))

    def await_consumers(count: int) -> None:
        give_up_at = time.monotonic() + PATIENCE
        while time.monotonic() < give_up_at:
            with _connect(http) as sock:
                sock.sendall(f"GET /v1/topics/{SUBJECT} HTTP/1.0\r\n\r\n".encode())
                state = json.loads(sock.makefile("rb").read().partition(b"\r\n\r\n")[2])
            if state["classes"]["default"]["admitted"] == count and state["rate"] >= 0.99 * state["max_rate"]:
                return
            time.sleep(0.05)
        raise TimeoutError("overlayd did not admit every consumer")

    with _running([sys.executable, "-m", "overlayd", "run", "--exit-with-stdin", str(path)]) as process:
        yield Server(
            process,
            lambda: _websocket(http, f"/v1/topics/{SUBJECT}/consume"),
            lambda: _websocket(http, f"/v1/topics/{SUBJECT}/publish"),
            lambda payloads: _frame(b"\n".join(payloads)),
            await_consumers,
        )


def has_nats() -> bool:
    return shutil.which("nats-server") is not None


@contextmanager
def nats(folder: Path, over_websocket: bool, on_one_core: bool = False) -> Iterator[Server]:
    ports = free_ports()
    plain, web = next(ports), next(ports)
    path = folder / "nats.conf"
    path.write_text(f'listen: "127.0.0.1:{plain}"\nwebsocket {{listen: "127.0.0.1:{web}", no_tls: true}}\n')
    wrap = _frame if over_websocket else bytes

    def client(commands: bytes) -> socket.socket:
        sock = _websocket(web, "/") if over_websocket else _connect(plain)
        sock.sendall(wrap(b'CONNECT {"verbose":false}\r\n' + commands + b"PING\r\n"))
        _read_until(sock, b"PONG\r\n")
        return sock

    def publication(payloads: list[bytes]) -> bytes:
        # It has no batches, so its users pack one into a message. These are the bytes that overlayd gets.
        packed = b"\n".join(payloads)
        return wrap(b"PUB %b %d\r\n%b\r\n" % (SUBJECT.encode(), len(packed), packed))

    command = ["nats-server", "--config", str(path), "--log", str(folder / "nats.log")]
    with _running(["env", "GOMAXPROCS=1", *command] if on_one_core else command) as process:
        yield Server(
            process, lambda: client(f"SUB {SUBJECT} 1\r\n".encode()), lambda: client(b""), publication
        )


@contextmanager
def _running(command: list[str]) -> Iterator[psutil.Process]:
    with subprocess.Popen(command, stdin=subprocess.PIPE, env=clean_environment()) as process:
        try:
            yield psutil.Process(process.pid)
        finally:
            process.kill()


def _connect(port: int) -> socket.socket:
    give_up_at = time.monotonic() + PATIENCE
    while True:
        try:
            sock = socket.create_connection(("127.0.0.1", port), PATIENCE)
        except ConnectionRefusedError:
            if time.monotonic() > give_up_at:
                raise
            time.sleep(0.05)
        else:
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return sock


def _websocket(port: int, route: str) -> socket.socket:
    sock = _connect(port)
    headers = "Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\n"
    key = "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n"
    sock.sendall(f"GET {route} HTTP/1.1\r\nHost: localhost\r\n{headers}{key}\r\n".encode())
    if b" 101 " not in (reply := _read_until(sock, b"\r\n\r\n")):
        raise ConnectionError(f"no WebSocket at {route}: {reply!r}")
    return sock


def _read_until(sock: socket.socket, mark: bytes) -> bytes:
    data = b""
    while mark not in data:
        if not (more := sock.recv(4096)):
            raise ConnectionError(f"the server closed the connection after {data!r}")
        data += more
    return data


def _frame(content: bytes) -> bytes:
    """A client has to mask its frames, and a mask of zeros changes nothing."""
    size = len(content)
    if size < 126:
        length = bytes([0x80 | size])
    else:
        length = b"\xfe" + size.to_bytes(2) if size < 1 << 16 else b"\xff" + size.to_bytes(8)
    return bytes([_BINARY_FRAME]) + length + bytes(4) + content
