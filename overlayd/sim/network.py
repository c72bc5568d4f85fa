"""Hosts on a simulated network, in virtual time. The same seed gives the same run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from heapq import heappop, heappush
from itertools import count, groupby
from math import inf
from operator import itemgetter
from random import Random

from overlayd.host.host import Host
from overlayd.host.kind import TrafficKind
from overlayd.host.settings import HostSettings
from overlayd.kinds import TRAFFIC_KINDS
from overlayd.measurement.routes.tracer import HopProbe
from overlayd.session.peer import Address
from overlayd.sim.fabric import HEADER_BYTES, Fabric, Wire
from overlayd.sim.routers import Routing
from overlayd.streams.part import Streams

PORT = 1
# Events fall on whole microseconds, so that those which are meant to coincide do.
TICKS_PER_SECOND = 1_000_000


@dataclass(frozen=True)
class Conditions:
    """What happens to a datagram between any two hosts. Times are in seconds."""

    latency: float = 0.01
    # Each datagram's latency is off by up to this much, either way.
    jitter: float = 0.0
    loss: float = 0.0
    duplication: float = 0.0


def address_of(name: str) -> Address:
    return Address(name, PORT)


class Network:
    def __init__(
        self, conditions: Conditions, seed: int, kinds: Sequence[TrafficKind] = TRAFFIC_KINDS
    ) -> None:
        self.kinds = kinds
        self.conditions = conditions
        self.hosts: dict[str, Host] = {}
        self.sent_datagrams = 0
        self.sent_bytes = 0
        # Sees each datagram's source, receiver and bytes, and says whether it may pass.
        self.filter: Callable[[Address, str, bytes], bool] | None = None
        # Called whenever hosts have acted.
        self.observer: Callable[[], None] | None = None
        # The latency between two hosts, if not the same for all.
        self.latency_between: Callable[[str, str], float] | None = None
        # Takes each host's name, a stream's name and its output datagrams with their layers.
        self.on_output: Callable[[str, str, list[tuple[int, bytes]]], None] = lambda *_: None
        # Links with queues, which a datagram crosses before its latency.
        self.fabric: Fabric | None = None
        # The routers that answer hop probes. While there is no such map, hosts send none.
        self.routing: Routing | None = None
        self._calls: list[tuple[int, int, Callable[[], None]]] = []
        self._call_order = count()
        self._random = Random(seed)
        self._tick = 0
        self._ticks: list[int] = []
        # For each tick and host, the datagrams that arrive. A timer is a host with no datagrams.
        self._events: dict[int, dict[str, list[tuple[bytes, Address]]]] = {}
        self._timers: dict[str, int] = {}

    @property
    def now(self) -> float:
        return self._tick / TICKS_PER_SECOND

    def start(self, settings: HostSettings, held: bool = False) -> Host:
        host = self.hosts[settings.name] = Host(settings, self.kinds, self._random.randbytes, self.now, held)
        self.act(settings.name, lambda _: None)
        return host

    def crash(self, name: str) -> Host:
        self._timers.pop(name, None)
        return self.hosts.pop(name)

    def act(self, name: str, action: Callable[[Host], object]) -> None:
        """Does something to a host from outside, now."""
        host = self.hosts[name]
        host.advance(self.now)
        action(host)
        self._flush(host)

    def inject(self, name: str, datagram: bytes, source: Address, delay: float = 0.0) -> None:
        self._arrivals(self._tick + max(1, round(delay * TICKS_PER_SECOND)), name).append((datagram, source))

    def call_at(self, time: float, call: Callable[[], None]) -> None:
        heappush(self._calls, (max(round(time * TICKS_PER_SECOND), self._tick), next(self._call_order), call))

    def run_until(self, time: float) -> None:
        end = round(time * TICKS_PER_SECOND)
        while True:
            self._run_hosts(end)
            if not self._calls or self._calls[0][0] > end:
                break
            self._tick, _, call = heappop(self._calls)
            call()
        self._tick = max(self._tick, end)

    def _run_hosts(self, end: int) -> None:
        """Up to `end`, or the next call."""
        calls = self._calls
        while self._ticks and self._ticks[0] <= end and not (calls and calls[0][0] < self._ticks[0]):
            self._tick = tick = heappop(self._ticks)
            now = self.now
            for name, arrivals in self._events.pop(tick).items():
                host = self.hosts.get(name)
                is_timer = self._timers.get(name) == tick
                if host is None or not (arrivals or is_timer):
                    continue
                if is_timer:
                    del self._timers[name]
                host.advance(now)
                for source, run in groupby(arrivals, itemgetter(1)):
                    host.receive_all([datagram for datagram, _ in run], source)
                self._flush(host)
            if self.observer is not None:
                self.observer()

    def _flush(self, host: Host) -> None:
        host.tracer.is_enabled = self.routing is not None
        datagrams = host.transmit()
        while host.tracer.probes:
            self._probe(host.name, host.tracer.probes.pop(0))
        if datagrams:
            source = address_of(host.name)
            for address, datagram in datagrams:
                self._send(source._replace(tcp=True) if address.tcp else source, address.host, datagram)
        host.after_send()
        for part in host.parts.values():
            while isinstance(part, Streams) and part.deliveries:
                self.on_output(host.name, *part.deliveries.pop(0))
        if host.deadline < inf:
            tick = max(int(host.deadline * TICKS_PER_SECOND), self._tick) + 1
            if tick < self._timers.get(host.name, inf):
                self._timers[host.name] = tick
                self._arrivals(tick, host.name)

    def _probe(self, sender: str, probe: HopProbe) -> None:
        receiver = probe.address.host
        path = self._random.choice((self.routing or {}).get((sender, receiver)) or [()])
        if probe.hop_limit > len(path):
            self._send(address_of(sender), receiver, probe.datagram)
            return
        self.sent_datagrams += 1
        self.sent_bytes += len(probe.datagram)
        router = path[probe.hop_limit - 1]
        is_lost = self._random.random() < self.conditions.loss
        if router.address is not None and router.will_answer(sender, self.now) and not is_lost:
            answer = (sender, probe.address, router.address, probe.datagram[: router.quoted_bytes])
            self.call_at(self.now + self.conditions.latency + router.delay, partial(self.expire, *answer))

    def expire(self, name: str, destination: Address, router: str, quote: bytes) -> None:
        """Tells a host, now, that a router has dropped a datagram of its."""
        if name in self.hosts:
            self.act(name, lambda host: host.tracer.note_expiry(destination, router, quote))

    def _send(self, source: Address, receiver: str, datagram: bytes) -> None:
        self.sent_datagrams += 1
        self.sent_bytes += len(datagram)
        if self.filter is not None and not self.filter(source, receiver, datagram):
            return
        self._cross(
            self.fabric.route(source.host, receiver) if self.fabric else [], source, receiver, datagram
        )

    def _cross(self, wires: list[Wire], source: Address, receiver: str, datagram: bytes) -> None:
        if wires:
            through_at = wires[0].cross(len(datagram) + HEADER_BYTES, self.now, self._random)
            if through_at is not None:
                self.call_at(through_at, partial(self._cross, wires[1:], source, receiver, datagram))
            return
        conditions, random = self.conditions, self._random.random
        latency = self.latency_between(source.host, receiver) if self.latency_between else conditions.latency
        for _ in range(2 if conditions.duplication and random() < conditions.duplication else 1):
            if not (conditions.loss and random() < conditions.loss):
                jitter = conditions.jitter and conditions.jitter * (2 * random() - 1)
                self.inject(receiver, datagram, source, latency + jitter)

    def _arrivals(self, tick: int, name: str) -> list[tuple[bytes, Address]]:
        events = self._events.get(tick)
        if events is None:
            events = self._events[tick] = {}
            heappush(self._ticks, tick)
        return events.setdefault(name, [])
