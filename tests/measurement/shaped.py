"""Scenarios on simulated links with queues, whose hosts are told nothing of routes or capacities."""

from collections import defaultdict
from random import Random
from statistics import fmean, quantiles
from typing import NamedTuple

from overlayd.sim.network import Conditions
from overlayd.sim.shaped import ShapedSimulation
from overlayd.solver.quality import efficiency
from overlayd.solver.solver import solve


class Outcome(NamedTuple):
    rates: dict
    efficiency: float
    # The worst flow's 95th percentile, and the worst link's share.
    queueing: float
    loss: float
    mean_queueing: float


class Shaped(ShapedSimulation):
    def __init__(
        self, truth, latency=0.005, loss=0.0, buffer=0.1, has_icmp=True, told=None, seed=0, jitter=0
    ):
        """`latency` may be a function of two hosts."""
        self.truth, self._given = truth, (latency, buffer, has_icmp, told)
        conditions = Conditions(0.005 if callable(latency) else latency, jitter, loss)
        super().__init__(truth, conditions=conditions, seed=seed, discover=True)

    def _build(self, network, scenario, discover):
        latency, buffer, has_icmp, told = self._given
        plain = super()._build(network, scenario, discover)
        for wire in self.wires.values():
            wire.buffer = buffer
        network.routing = network.routing if has_icmp else None
        network.latency_between = latency if callable(latency) else None
        return told or plain

    def run(self, seconds):
        self.run_until(self.time + seconds)

    def capacities(self):
        """What the delegates believe, of the links for which they know a limit."""
        links = [link for host in self.network.hosts.values() for link in host.controller.links.values()]
        return {name: rate * 1e6 for link in links for name, rate in link.capacities.items() if rate < 1e4}

    def watch(self, seconds):
        before, queues = self._received(), defaultdict(list)
        for wire in self.wires.values():
            wire.carried_bytes = wire.dropped_bytes = 0
        for _ in range(round(seconds / 0.02)):
            self.run(0.02)
            for name, route in self.truth.routes.items():
                queues[name].append(sum(self.wires[link].backlog(self.network.now) for link in route))
        rates = {
            name: 8 * (total - before.get(name, 0)) / seconds for name, total in self._received().items()
        }
        return Outcome(
            rates,
            efficiency(self.truth, rates, solve(self.truth).rates),
            max(quantiles(samples, n=20)[-1] for samples in queues.values()),
            max(wire.dropped_bytes / max(wire.carried_bytes, 1) for wire in self.wires.values()),
            max(map(fmean, queues.values())),
        )

    def _received(self):
        streams = [
            stream
            for host in self.network.hosts.values()
            for stream in host.parts["streams"].carried.values()
        ]
        return {name: flow.meter.total for stream in streams for name, flow in stream.feed.flows.items()}


def steady_traffic(network, wire, rate):
    """Outside traffic that does not adapt."""

    def send():
        wire.carry(1500, network.now)
        network.call_at(network.now + 8 * 1500 / rate, send)

    send()


def windowed_traffic(network, wire, packets):
    """Outside traffic that, like TCP, keeps packets in the queue whatever else is there."""

    def send():
        network.call_at(wire.carry(1500, network.now) or network.now + 0.05, send)

    for _ in range(packets):
        send()


def bursty_traffic(network, wire, mean_burst=0.06, mean_pause=0.14):
    """Outside traffic that comes as fast as the link, or not at all."""
    draw = Random(1)

    def send(until):
        wire.carry(1228, network.now)
        at = network.now + 8 * 1228 / wire.capacity
        if at > until:
            at += draw.expovariate(1 / mean_pause)
            until = at + draw.expovariate(1 / mean_burst)
        network.call_at(at, lambda: send(until))

    send(0.0)
