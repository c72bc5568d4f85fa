"""A scenario whose flows carry data, on simulated links with queues."""

from collections import Counter, deque
from collections.abc import Mapping, Sequence
from ipaddress import IPv4Address
from itertools import permutations
from typing import Any

from overlayd.config.errors import InputError
from overlayd.config.host.controller import ControlSettings
from overlayd.config.scenario.schema import Event, Link, Scenario
from overlayd.overlay_state import State, add_deliveries
from overlayd.scenario_network import LEAST_QUEUE_BYTES, Routes, quantile, without_network
from overlayd.sim.fabric import Fabric, Wire
from overlayd.sim.network import Conditions, Network
from overlayd.sim.routers import Router
from overlayd.sim.simulation import Simulation

# Every two hosts get a route.
MAX_HOSTS = 500
# Queues are sampled this often, and a link's rate is taken over this many samples.
SAMPLE_GAP, RATE_SAMPLES = 0.02, 100
_FIRST_ROUTER = IPv4Address("10.0.0.1")


class ShapedSimulation(Simulation):
    """With `discover`, the hosts are told nothing of the network."""

    def __init__(
        self,
        scenario: Scenario,
        control: ControlSettings | None = None,
        conditions: Conditions | None = None,
        seed: int = 0,
        discover: bool = False,
    ) -> None:
        self._discover = discover
        network = Network(conditions or Conditions(), seed)
        told = self._build(network, scenario, discover)
        super().__init__(scenario, control, None, seed, True, network, told)
        self._delays = {name: Counter[float]() for name in self.wires}
        self._carried: deque[dict[str, int]] = deque(maxlen=RATE_SAMPLES + 1)
        self._sample()

    def _build(self, network: Network, scenario: Scenario, discover: bool) -> Scenario | None:
        """Gives the network its links, and returns what the hosts are told if that is not the scenario."""
        flag, hosts = "--discover" if discover else "--data", scenario.host_names
        if len(hosts) > MAX_HOSTS:
            raise InputError(f"{flag}: {len(hosts):,} hosts are too many; the limit is {MAX_HOSTS}")
        if discover and scenario.topics:
            raise InputError("--discover: a scenario's topics carry no data to measure their links by")
        routing = Routes(scenario, flag)
        routes = {pair: routing.between(*pair) for pair in permutations(hosts, 2)}
        self.wires = {name: _wire(scenario, name, rate) for name, rate in scenario.capacities.items()}
        network.fabric = Fabric(self.wires, routes)
        if not discover:
            return None
        routers = {name: Router(str(_FIRST_ROUTER + 256 * n)) for n, name in enumerate(self.wires)}
        network.routing = {pair: [[routers[link] for link in route]] for pair, route in routes.items()}
        return without_network(scenario)

    def _play(self, event: Event) -> None:
        super()._play(event)
        if event.link is not None and event.capacity is not None:
            wire, changed = self.wires[event.link], _wire(self.scenario, event.link, event.capacity)
            wire.capacity, wire.buffer = changed.capacity, changed.buffer

    def _sample(self) -> None:
        now = self.network.now
        self._carried.append({name: wire.carried_bytes for name, wire in self.wires.items()})
        for name, wire in self.wires.items():
            self._delays[name][float(f"{wire.backlog(now):.2g}")] += 1
        self.network.call_at(now + SAMPLE_GAP, self._sample)

    def _combine(self, states: Sequence[Mapping[str, Any]]) -> State:
        # What the hosts found is kept apart, even where it has the name of one of the scenario's limits.
        state = super()._combine([{**own, "links": {}} for own in states] if self._discover else states)
        if self._discover:
            state["discovered_links"] = {name: link for own in states for name, link in own["links"].items()}
        add_deliveries(state, states)
        seconds = SAMPLE_GAP * max(len(self._carried) - 1, 1)
        for name, wire in self.wires.items():
            state["links"][name]["kernel"] = {
                "rate": 8 * (self._carried[-1][name] - self._carried[0][name]) / seconds,
                "dropped_share": wire.dropped_bytes / max(wire.dropped_bytes + wire.carried_bytes, 1),
                "queue_delay_median": quantile(self._delays[name], 0.5),
                "queue_delay_p95": quantile(self._delays[name], 0.95),
            }
        return state


def _wire(scenario: Scenario, name: str, capacity: float) -> Wire:
    link = scenario.links.get(name) or Link(capacity=capacity)
    buffer = max(link.queue, 8 * LEAST_QUEUE_BYTES / capacity)
    return Wire(capacity, buffer, link.latency, link.jitter, link.loss)
