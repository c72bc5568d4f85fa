"""Programs at the ends of real streams, and a lossy path between real daemons. All stay on loopback."""

import random
import select
import socket
import struct
import threading
import time
from collections import deque
from contextlib import ExitStack
from itertools import pairwise

from overlayd.runtime.net.udp_offload import BatchSocket
from tests.processes import Daemon, Daemons, wait_until

LOOPBACK = "127.0.0.1"
STAMP = struct.Struct("!Qd")
STREAM = "live"


def udp_socket(port=0, host=LOOPBACK):
    sock = socket.socket(type=socket.SOCK_DGRAM)
    sock.bind((host, port))
    sock.setblocking(False)
    return sock


class Worker:
    """Calls `turn` again and again in a thread, for as long as its `with` block lasts."""

    def __enter__(self):
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()
        for sock in self.sockets:
            sock.close()

    def _work(self):
        while not self._stopping.is_set():
            self.turn()


class Player(Worker):
    """Sends numbered, timestamped datagrams at `per_second`, which may be changed."""

    def __init__(self, port, per_second=0, size=1200):
        self.sockets = [udp_socket()]
        self.per_second = per_second
        self.sent = 0
        self._batches, self._port = BatchSocket(self.sockets[0]), port
        self._padding = bytes(size - STAMP.size)
        self._owed, self.turned_at = 0.0, time.monotonic()

    def turn(self):
        time.sleep(0.001)
        now = time.monotonic()
        # A pause of this process is not made up for with a flood.
        count, self._owed = divmod(self._owed + min(now - self.turned_at, 0.05) * self.per_second, 1)
        self.turned_at, first = now, self.sent
        self.sent += int(count)
        datagrams = [STAMP.pack(number, now) + self._padding for number in range(first, self.sent)]
        self._batches.send(datagrams, (LOOPBACK, self._port))


class Sink(Worker):
    """Counts what arrives, and unless told otherwise keeps it with the time of its arrival."""

    def __init__(self, keep=True):
        self.sockets = [udp_socket()]
        self.port = self.sockets[0].getsockname()[1]
        self.url = f"udp://{LOOPBACK}:{self.port}"
        self.count = 0
        self.arrivals = []
        self._batches, self.keeps = BatchSocket(self.sockets[0]), keep

    def turn(self):
        select.select(self.sockets, [], [], 0.05)
        for datagrams, _ in self._batches.receive():
            now = time.monotonic()
            self.count += len(datagrams)
            if self.keeps:
                self.arrivals += [(now, datagram) for datagram in datagrams]

    @property
    def data(self):
        return b"".join(datagram for _, datagram in self.arrivals)

    @property
    def numbers(self):
        return [STAMP.unpack_from(datagram)[0] for _, datagram in self.arrivals]

    @property
    def missing(self):
        """How many did not come, from the first that did to the last."""
        numbers = self.numbers
        return numbers[-1] - numbers[0] + 1 - len(numbers)

    @property
    def delays(self):
        return [at - STAMP.unpack_from(datagram)[1] for at, datagram in self.arrivals]

    @property
    def longest_gap(self):
        return max(later[0] - earlier[0] for earlier, later in pairwise(self.arrivals))


class LossyProxy(Worker):
    """Stands in front of one daemon's port, loses a share of the datagrams each way, and delays the rest."""

    def __init__(self, port, loss, delay=0.0):
        self.sockets = [udp_socket()]
        self.address = f"{LOOPBACK}:{self.sockets[0].getsockname()[1]}"
        self.dropped = 0
        self._target, self._loss, self._random = (LOOPBACK, port), loss, random.Random(port)
        self._inside, self._clients = {}, {}
        self._delay, self._on_their_way = delay, deque()

    def rebind(self):
        """Gives each client a new port, as a NAT does when it has lost its table."""
        self._inside = {}

    def turn(self):
        front = self.sockets[0]
        wait = self._on_their_way[0][0] - time.monotonic() if self._on_their_way else 0.05
        for sock in select.select(self.sockets, [], [], max(wait, 0))[0]:
            datagram, source = sock.recvfrom(65535)
            if self._random.random() < self._loss:
                self.dropped += 1
            elif sock is not front:
                if self._inside.get(self._clients[sock]) is sock:
                    self._send(front, datagram, self._clients[sock])
            else:
                if (inside := self._inside.get(source)) is None:
                    self._inside[source] = inside = udp_socket()
                    self._clients[inside] = source
                    self.sockets.append(inside)
                self._send(inside, datagram, self._target)
        while self._on_their_way and self._on_their_way[0][0] <= time.monotonic():
            _, sock, datagram, address = self._on_their_way.popleft()
            sock.sendto(datagram, address)

    def _send(self, sock, datagram, address):
        self._on_their_way.append((time.monotonic() + self._delay, sock, datagram, address))


class Broadcast(ExitStack):
    """Real daemons with one stream: `origin` publishes it, and coordinates unless another host does."""

    def __init__(self, daemons: Daemons, loss=0.0, delay=0.0):
        super().__init__()
        self.hosts: dict[str, Daemon] = {}
        self.sinks: dict[str, Sink] = {}
        self.proxies: list[LossyProxy] = []
        self.input_port = daemons.port()
        self._daemons, self._loss, self._join = daemons, loss, None
        self._delay = delay

    def host(self, name, **config):
        port = self._daemons.port()
        config = {
            "name": name,
            "listen": f"{LOOPBACK}:{port}",
            "join": self._join,
            "max_children": 1,
        } | config
        if self._loss:
            self.proxies.append(self.enter_context(LossyProxy(port, self._loss, self._delay)))
            config["advertise"] = self.proxies[-1].address
        self._join = self._join or config.get("advertise", config["listen"])
        self.hosts[name] = self._daemons.start(config)
        self.hosts[name].wait_for()
        self.ready_at = time.monotonic()
        return self.hosts[name]

    def publisher(self, publication=None, **config):
        inputs = {"inputs": f"udp://{LOOPBACK}:{self.input_port}"}
        return self.host("origin", publish={STREAM: inputs | (publication or {})}, **config)

    def subscriber(self, name, sink=None, **config):
        """With no sink it only relays."""
        if sink is not None:
            self.sinks[name] = self.enter_context(sink)
        daemon = self.host(name, subscribe={STREAM: {"to": sink.url} if sink else {}}, **config)
        wait_until(lambda: self.stream(name)["status"] == "active", f"{name} to be fed")
        return daemon

    def wait_for_data(self, name, count=20):
        """Waits for that many more datagrams at the host."""
        sink = self.sinks[name]
        wanted = sink.count + count
        wait_until(lambda: sink.count >= wanted, f"data at {name}")

    def play(self, per_second, size=1200):
        return self.enter_context(Player(self.input_port, per_second, size))

    def stream(self, name):
        return self.hosts[name].state()["streams"][STREAM]

    def parent(self, name):
        return [flow["from"] for flow in self.stream(name)["inbound"].values()]

    def finish(self, player, *names):
        """Stops the player, and waits for its last datagram at these hosts."""
        player.per_second = 0
        turned_at = time.monotonic()
        wait_until(lambda: player.turned_at > turned_at + 0.01)
        for name in names:
            wait_until(
                lambda name=name: self.sinks[name].numbers[-1:] == [player.sent - 1], f"the end at {name}"
            )
