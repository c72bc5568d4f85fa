"""Plays a path of the benchmark in the simulator: one stream, between hosts that are told nothing."""

from typing import NamedTuple

from benchmarks.paths.bottleneck import Bottleneck
from benchmarks.paths.path import DATAGRAM_BYTES
from overlayd.cluster.planner import CoordinatorConfig
from overlayd.sim.fabric import Fabric, Wire
from overlayd.sim.network import Conditions
from tests.measurement.cubic import Transfer
from tests.simulated import Overlay

INPUT_GAP = 0.002


class Figures(NamedTuple):
    payload: float
    wait: float
    dropped: float


class PathWire(Wire):
    """It has the benchmark's own queue."""

    def __init__(self, path):
        super().__init__(path.capacity.nominal, path.queue, path.round_trip / 2, path.jitter, path.loss)
        self.bottleneck = Bottleneck(path.capacity, path.queue)

    def carry(self, size, now):
        return self.bottleneck(now, size)


class PlayedPath(Overlay):
    def __init__(self, path, seed=0, offered=None):
        super().__init__(Conditions(0.0001), seed, CoordinatorConfig(discover="streams"))
        self.path, self.wire, self.received = path, PathWire(path), 0
        self.offered = path.offered if offered is None else offered
        self.back = Wire(path.busy_return or 1e10, path.queue, path.round_trip / 2, loss=path.loss)
        routes = {("origin", "viewer"): ["out"], ("viewer", "origin"): ["back"]}
        self.network.fabric = Fabric({"out": self.wire, "back": self.back}, routes)
        self.network.on_output = self._count
        self.start("origin")
        self.publish("origin", "live", latency=path.latency)
        self.start("viewer")
        self.subscribe("viewer", "live")
        self.run_until(lambda: "viewer" in self.parents("live"))
        self._began_at = self.network.now
        self.wire.bottleneck.start(self._began_at)
        self.transfers = []
        for _ in range(path.tcp):
            self.start_transfer()
        if path.busy_return:
            Transfer(self.network, self.back, path.round_trip / 2)
        self._feed(0.0)

    @property
    def time(self):
        return self.network.now - self._began_at

    def start_transfer(self):
        self.transfers.append(Transfer(self.network, self.wire, self.path.round_trip / 2))

    def watch(self, seconds):
        queue, start, self.received = self.wire.bottleneck, self.time, 0
        self.run(seconds)
        return Figures(
            8 * self.received / max(self.path.capacity.bits_between(start, self.time), 1),
            queue.wait(start, self.time),
            queue.dropped(start, self.time),
        )

    def play(self):
        self.run(self.path.warm_up)
        return self.watch(self.path.duration - self.path.warm_up)

    def _count(self, _host, _stream, output):
        self.received += sum(len(datagram) for _, datagram in output)

    def _feed(self, owed):
        count, owed = divmod(owed + self.offered * INPUT_GAP / 8 / DATAGRAM_BYTES, 1)
        if count:
            datagrams = [bytes(DATAGRAM_BYTES)] * int(count)
            self.network.act("origin", lambda host: host.parts["streams"].feed("live", 0, datagrams))
        self.network.call_at(self.network.now + INPUT_GAP, lambda: self._feed(owed))
