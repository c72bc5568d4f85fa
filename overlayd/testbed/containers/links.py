"""A scenario's links within one namespace, which needs no more than NET_ADMIN and NET_RAW.

A link is a pair of interfaces with a queue, and a second pair if it delays or loses. Each time that a
packet comes out of a pair, a rule for its source and destination sends it into the next.
"""

import socket
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from itertools import count
from typing import NamedTuple

from overlayd.config.errors import InputError
from overlayd.config.scenario.schema import Scenario
from overlayd.testbed import queues
from overlayd.testbed.containers import routing
from overlayd.testbed.emulator.process import Emulator, Wire
from overlayd.testbed.topology import NetworkOptions, Topology

# The kernel tries the rules one by one, at every link.
MAX_CROSSINGS = 5000
# Above the routing tables that have a meaning.
_FIRST_TABLE = 1000


class _Stage(NamedTuple):
    """What is routed by `table` goes into `near`, and comes out of `far`."""

    table: int
    near: str
    far: str


class _Rule(NamedTuple):
    table: int
    way_in: str
    ends: tuple[str, str]


def plan(scenario: Scenario) -> Topology:
    """Raises `InputError` for a scenario whose links cannot be built."""
    topology = Topology(scenario, NetworkOptions())
    if (crossings := sum(map(len, topology.routes.values()))) > MAX_CROSSINGS:
        raise InputError(
            f"the ways between all hosts cross {crossings:,} links, and the limit is {MAX_CROSSINGS:,}"
        )
    return topology


class Links:
    """Builds them in this process's namespace. `held` gets the emulator, if the kernel has no netem."""

    def __init__(self, topology: Topology, held: ExitStack) -> None:
        self._topology = topology
        self._tables = count(_FIRST_TABLE)
        self._rules: set[_Rule] = set()
        self._stages: dict[str, _Stage] = {}
        self._wires: list[Wire] = []
        self.has_netem = queues.has_netem()
        outer = [name for _, name in socket.if_nameindex() if name != "lo"]
        # All packets cross this, so that none leaves where it came in, which would call for a redirect.
        self._entrance = self._add_stage()
        for link in topology.capacities:
            self._add_link(link)
        if self._wires:
            held.enter_context(Emulator(self._wires))
        for interface in outer:
            routing.set_rule(self._entrance.table, interface)

    def set_capacity(self, link: str, capacity: float) -> None:
        """A link that nothing crosses was not built, and has nothing to change."""
        if link in self._stages:
            queues.shape(self._stages[link].near, capacity, self._topology.buffers[link])

    def route(self, addresses: Mapping[str, str]) -> None:
        """Between the hosts that have an address."""
        wanted = set(self._rules_for(addresses))
        for rule in wanted ^ self._rules:
            routing.set_rule(*rule, is_wanted=rule in wanted)
        self._rules = wanted

    def _rules_for(self, addresses: Mapping[str, str]) -> Iterator[_Rule]:
        for (sender, receiver), route in self._topology.routes.items():
            if route and sender in addresses and receiver in addresses:
                way_in = self._entrance.far
                for stage in map(self._stages.__getitem__, route):
                    yield _Rule(stage.table, way_in, (addresses[sender], addresses[receiver]))
                    way_in = stage.far

    def _add_link(self, link: str) -> None:
        impairment = self._topology.impairments.get(link)
        is_emulated = impairment is not None and not self.has_netem
        stage = self._add_stage(routing.OTHER_MAC if is_emulated else routing.OWN_MAC)
        if impairment is not None:
            second = self._add_stage()
            if is_emulated:
                self._wires.append(Wire(impairment.line(), stage.far, second.near, impairment.rate))
            else:
                queues.impair(second.near, impairment)
                routing.set_rule(second.table, stage.far)
            stage = stage._replace(far=second.far)
        self._stages[link] = stage
        self.set_capacity(link, self._topology.capacities[link])

    def _add_stage(self, far_mac: bytes = routing.OWN_MAC) -> _Stage:
        table = next(self._tables)
        stage = _Stage(table, f"near{table}", f"far{table}")
        routing.add_pair(stage.near, stage.far, far_mac)
        routing.route_into(table, stage.near)
        return stage
