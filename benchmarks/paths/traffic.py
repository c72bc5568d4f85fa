"""The programs at the ends of a path. Each is a thread that spends its time in the kernel."""

import socket
import threading
import time
from array import array
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from struct import Struct

from benchmarks.paths.link import End
from benchmarks.paths.path import DATAGRAM_BYTES
from overlayd.runtime.net.udp_offload import BatchSocket
from overlayd.testbed.files import LOOPBACK
from overlayd.testbed.namespaces import Namespace

INPUT_PORT, OUTPUT_PORT = 5000, 6000
SEND_INTERVAL, READ_INTERVAL = 0.001, 0.02
# A pause of the source is made up for with no more than this many seconds of data at once.
LONGEST_BURST = 0.02
CHUNK_BYTES = 1 << 18
_SO_RCVBUFFORCE, _SINK_BUFFER_BYTES = 33, 32 << 20
# A datagram's number, and when it was sent.
_STAMP = Struct("!Qd")


class Arrivals:
    """The payload that came out at the far end. Times are those of `time.monotonic`."""

    def __init__(self) -> None:
        self._times, self._totals = array("d"), array("q", [0])
        # Of each datagram, by its number. A transfer has none.
        self.delays: dict[int, float] = {}

    def add(self, at: float, size: int) -> None:
        self._totals.append(self._totals[-1] + size)
        self._times.append(at)

    def bits(self, start: float, end: float) -> int:
        first, last = (self._totals[bisect_left(self._times, moment)] for moment in (start, end))
        return 8 * (last - first)


@contextmanager
def source(namespace: Namespace, rate: float, origin: float) -> Iterator[None]:
    """Sends evenly spaced, numbered datagrams to the input port, from `origin` on."""
    padding, per_second, sent = bytes(DATAGRAM_BYTES - _STAMP.size), rate / 8 / DATAGRAM_BYTES, 0

    def send() -> None:
        nonlocal sent
        time.sleep(max(origin + (sent + 1) / per_second - time.monotonic(), SEND_INTERVAL))
        now = time.monotonic()
        first, sent = sent, min(int((now - origin) * per_second), sent + 1 + int(LONGEST_BURST * per_second))
        batches.send([_STAMP.pack(number, now) + padding for number in range(first, sent)], address)

    with namespace.open_socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        batches, address = BatchSocket(sock), (LOOPBACK, INPUT_PORT)
        with _repeating(send):
            yield


@contextmanager
def sink(namespace: Namespace) -> Iterator[Arrivals]:
    """Counts each datagram once, at the time when the kernel got it at the output port."""
    arrivals = Arrivals()
    delays = arrivals.delays

    def read() -> None:
        time.sleep(READ_INTERVAL)
        has_more = True
        while has_more:
            has_more = False
            for datagrams, _ in batches.receive():
                has_more, at, known = True, batches.arrived_at or time.monotonic(), len(delays)
                for number, sent_at in map(_STAMP.unpack_from, datagrams):
                    delays.setdefault(number, at - sent_at)
                arrivals.add(at, DATAGRAM_BYTES * (len(delays) - known))

    with namespace.open_socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        batches = BatchSocket(sock, is_timed=True)
        with suppress(PermissionError):
            sock.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _SINK_BUFFER_BYTES)
        sock.bind((LOOPBACK, OUTPUT_PORT))
        sock.setblocking(False)
        with _repeating(read):
            yield arrivals
        read()


@contextmanager
def transfer(sender: End, receiver: End, congestion: str, origin: float) -> Iterator[Arrivals]:
    """An endless TCP transfer, from `origin` on. It connects in its threads, so that many start at once."""
    arrivals, chunk, buffer = Arrivals(), bytes(CHUNK_BYTES), bytearray(CHUNK_BYTES)

    def send() -> None:
        with suppress(OSError):
            time.sleep(max(origin - time.monotonic(), 0))
            sending.connect(listener.getsockname())
            while True:
                sending.sendall(chunk)

    def receive() -> None:
        with suppress(OSError), listener.accept()[0] as receiving:
            while not is_over.is_set():
                time.sleep(2 * SEND_INTERVAL)
                with suppress(BlockingIOError):
                    while size := receiving.recv_into(buffer, 0, socket.MSG_DONTWAIT | socket.MSG_TRUNC):
                        arrivals.add(time.monotonic(), size)

    with (
        receiver.namespace.open_socket(socket.AF_INET, socket.SOCK_STREAM) as listener,
        sender.namespace.open_socket(socket.AF_INET, socket.SOCK_STREAM) as sending,
    ):
        listener.bind((receiver.address, 0))
        listener.listen()
        sending.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, congestion.encode())
        sending.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, 4 * CHUNK_BYTES)
        for sock in (listener, sending):
            # Closing then resets, where a connection that lingers would keep its namespace for minutes.
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, Struct("ii").pack(1, 0))
        is_over = threading.Event()
        for work in (send, receive):
            threading.Thread(target=work, daemon=True).start()
        try:
            yield arrivals
        finally:
            is_over.set()
            for sock in (listener, sending):
                with suppress(OSError):
                    sock.shutdown(socket.SHUT_RDWR)


@contextmanager
def _repeating(turn: Callable[[], None]) -> Iterator[None]:
    is_over = threading.Event()

    def work() -> None:
        while not is_over.is_set():
            turn()

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()
