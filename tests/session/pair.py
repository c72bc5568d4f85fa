"""Two exchanges and the path between them, in virtual time."""

from heapq import heappop, heappush
from itertools import count
from math import inf
from random import Random

from overlayd.session.exchange import Exchange, News
from overlayd.session.peer import Address
from overlayd.wire.codec import pack

KEY = b"k" * 32
ELSEWHERE = Address("192.0.2.99", 9)
LATENCY = 0.01


class Pair:
    """Host `a` is the coordinator."""

    def __init__(self, seed=0, loss=0.0, duplication=0.0, jitter=0.0, tcp=False):
        self._tcp = tcp
        self.loss, self.duplication, self.jitter = loss, duplication, jitter
        self.now = 0.0
        self.muted = set()
        self.carries = {"udp"}
        # What was sent to ELSEWHERE.
        self.astray = []
        self.addresses = {"a": Address("192.0.2.1", 1), "b": Address("192.0.2.2", 2)}
        self.hosts, self.arrivals, self.sent = {}, {}, {"a": [], "b": []}
        self._random, self._order, self._flying = Random(seed), count(), []
        self.restart("a")
        self.restart("b")

    @property
    def a(self):
        return self.hosts["a"]

    @property
    def b(self):
        return self.hosts["b"]

    def restart(self, name, key=KEY):
        host = self.hosts[name] = Exchange(name, (key,), name == "a", self._random.randbytes, self._tcp)
        host.now = self.now
        self.arrivals[name] = []
        host.introduce(other(name), self.addresses[other(name)])

    def connect(self):
        self.a.watch("b", self)
        self.b.watch("a", self)
        self.run(0.2)
        return self

    def messages(self, name):
        return [arrival for arrival in self.arrivals[name] if not isinstance(arrival, News)]

    def news(self, name):
        return [arrival for arrival in self.arrivals[name] if isinstance(arrival, News)]

    def inject(self, name, datagram, source=ELSEWHERE):
        accepted = self.hosts[name].receive(datagram, source)
        self._collect(name)
        return accepted

    def say_raw(self, plain):
        """Has `a` seal any bytes for `b`, as a faulty or newer host might."""
        return self.inject("b", self.a.peers["b"].session.seal(plain), self.addresses["a"])

    def say_items(self, *items):
        return self.say_raw(pack((self.b.peers["a"].channel._ack + 1, 0, 0, False, items)))

    def run(self, duration):
        end = self.now + duration
        while self.now < end:
            for name in self.hosts:
                self._transmit(name)
            arrival = self._flying[0][0] if self._flying else inf
            self.now = max(self.now, min(end, arrival, self.a.deadline, self.b.deadline))
            for name, host in self.hosts.items():
                host.now = self.now
                host.run_timers()
                self._collect(name)
            while self._flying and self._flying[0][0] <= self.now:
                self.inject(*heappop(self._flying)[2:])

    def _transmit(self, name):
        for address, datagram in self.hosts[name].transmit():
            self.sent[name].append(datagram)
            if address == ELSEWHERE:
                self.astray.append(datagram)
            is_lost = self._random.random() < self.loss or name in self.muted
            is_blocked = ("tcp" if address.tcp else "udp") not in self.carries
            if is_lost or is_blocked or address[:2] != self.addresses[other(name)][:2]:
                continue
            source = self.addresses[name]._replace(tcp=address.tcp)
            for _ in range(1 + (self._random.random() < self.duplication)):
                due = self.now + LATENCY + self._random.uniform(0, self.jitter)
                heappush(self._flying, (due, next(self._order), other(name), datagram, source))

    def _collect(self, name):
        arrivals = self.hosts[name].arrivals
        self.arrivals[name] += [arrival for _, arrival in arrivals]
        arrivals.clear()


def other(name):
    return "b" if name == "a" else "a"
