"""One producer and many consumers in one process, which does as little as it can for each delivery."""

import re
import select
import time
from contextlib import ExitStack
from statistics import median
from typing import NamedTuple

from benchmarks.fanout.servers import PATIENCE, Server

PAYLOAD_BYTES = 128
# The producer is at most this many messages ahead, so no server has to drop any.
WINDOW = 2000
# These consumers look at every message. The others only look for the last, and count their bytes.
CHECKED = 3
_NUMBER = re.compile(rb'"n":"([0-9]{9})"')
_NUMBER_BYTES = 15


class Load(NamedTuple):
    name: str
    batch: int
    # Messages per second, or else as many as get through.
    rate: float | None = None


class Outcome(NamedTuple):
    deliveries: int
    seconds: float
    server_cpu: float
    own_cpu: float
    median_delay: float


def _payload(number: int) -> bytes:
    return (b'{"n":"%09d","filler":"' % number).ljust(PAYLOAD_BYTES - 2, b"x") + b'"}'


class _Checker:
    def __init__(self) -> None:
        self.count = 0
        self._rest = b""

    def feed(self, data: bytes) -> None:
        data = self._rest + data
        numbers = _NUMBER.findall(data)
        if list(map(int, numbers)) != list(range(self.count, self.count + len(numbers))):
            raise AssertionError(f"a consumer did not get the messages after number {self.count} in order")
        self.count += len(numbers)
        self._rest = data[1 - _NUMBER_BYTES :]


class Crowd:
    def __init__(self, server: Server, size: int, stack: ExitStack) -> None:
        self._server = server
        consumers = [stack.enter_context(server.consumer()) for _ in range(size)]
        self._producer = stack.enter_context(server.producer())
        server.await_consumers(size)
        self._sockets = {sock.fileno(): sock for sock in (*consumers, self._producer)}
        self._poller = stack.enter_context(select.epoll())
        for sock in self._sockets.values():
            sock.settimeout(None)
            self._poller.register(sock, select.EPOLLIN)
        spread = consumers[:: max(size // (CHECKED - 1) - 1, 1)]
        self._checkers = {sock.fileno(): _Checker() for sock in spread}
        self._received = dict.fromkeys((sock.fileno() for sock in consumers), 0)
        self._buffer = memoryview(bytearray(1 << 20))
        self._sent_at: list[float] = []
        self._delays: list[float] = []

    def run(self, load: Load, duration: float) -> Outcome:
        sent_at, first = self._sent_at, len(self._sent_at)
        self._delays, self._received = [], dict.fromkeys(self._received, 0)
        began_at, own_before, server_before = time.monotonic(), time.process_time(), self._server_cpu()
        while (now := time.monotonic()) < began_at + duration:
            allowed = self._arrived() + WINDOW
            if load.rate:
                allowed = min(allowed, first + int((now - began_at) * load.rate) + 1)
            starts = range(len(sent_at), allowed - load.batch + 1, load.batch)
            batches = ([_payload(number) for number in range(at, at + load.batch)] for at in starts)
            if data := b"".join(map(self._server.publication, batches)):
                sent_at += [time.monotonic()] * (len(starts) * load.batch)
                self._producer.sendall(data)
            self._read(0.001)
        # Frames of several messages, and pings, make the bytes differ a little.
        least = (len(sent_at) - first) * PAYLOAD_BYTES
        while self._arrived() < len(sent_at) or min(self._received.values()) < least:
            if not self._read(PATIENCE):
                raise TimeoutError("not every consumer got every message")
        ended_at = time.monotonic()
        while self._read(0.1):
            ended_at = time.monotonic()
        return Outcome(
            (len(sent_at) - first) * len(self._received),
            ended_at - began_at,
            self._server_cpu() - server_before,
            time.process_time() - own_before,
            median(self._delays),
        )

    def _arrived(self) -> int:
        return min(checker.count for checker in self._checkers.values())

    def _read(self, timeout: float) -> bool:
        ready, buffer, received = self._poller.poll(timeout, len(self._sockets)), self._buffer, self._received
        for descriptor, _ in ready:
            if not (size := self._sockets[descriptor].recv_into(buffer)):
                raise ConnectionError("the server has closed a connection")
            if descriptor in received:
                received[descriptor] += size
            if checker := self._checkers.get(descriptor):
                before, now = checker.count, time.monotonic()
                checker.feed(bytes(buffer[:size]))
                self._delays += [now - sent_at for sent_at in self._sent_at[before : checker.count]]
        return bool(ready)

    def _server_cpu(self) -> float:
        times = self._server.process.cpu_times()
        return float(times.user + times.system)
