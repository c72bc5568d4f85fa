"""Meshes as a block of the program, in Mbit/s. Other rates are in bit/s.

By Edmonds' theorem, edge rates carry a rate to every receiver if that much enters every set of receivers.
There are too many sets to list, so one gets its row only once a solution has starved it.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from overlayd.config.quantities import MEGABIT
from overlayd.config.scenario.max_flow import Network
from overlayd.config.scenario.meshes import Edge, Mesh, reachable
from overlayd.config.scenario.schema import Scenario
from overlayd.config.scenario.timeline import Situation
from overlayd.solver.convex import Figures
from overlayd.solver.externality import Stake
from overlayd.solver.program.program import Block, Column, Row, term_of
from overlayd.solver.program.queues import Vector
from overlayd.solver.program.residuals import Residuals

# A set that is short by less than this part of the rate counts as served.
_TOLERANCE = 1e-6
Pair = tuple[str, str]

# Of equally good edge rates, those that lead away from the source win: they have few loops to cut.
_NUDGE = 1e-8
# An edge rate below this part of the mesh's is the solver's rounding.
_DUST = 1e-9


class Spread(NamedTuple):
    """A mesh's rate, and that of each edge that can carry any."""

    rate: float
    edges: Mapping[Pair, float]


def mesh_cost(mesh: Mesh, spread: Spread) -> float:
    return math.fsum(edge.cost * spread.edges.get(edge.pair, 0.0) for edge in mesh.edges) / MEGABIT


def mesh_utility(mesh: Mesh, spread: Spread) -> float:
    """Cost and utility are in the same unit. A mesh that has nobody to serve counts for nothing."""
    if mesh.goal == "cost":
        return -mesh_cost(mesh, spread)
    return mesh.utility.value(spread.rate / MEGABIT) if spread.edges else 0.0


def mesh_efficiency(mesh: Mesh, reached: Spread, best: Spread) -> float:
    """The share of the best rate, and for a fixed rate no more than the least cost over the cost reached."""
    cost = mesh_cost(mesh, reached) if mesh.goal == "cost" else 0.0
    return min(reached.rate / best.rate, mesh_cost(mesh, best) / cost if cost else math.inf)


def mesh_loads(scenario: Scenario, spreads: Mapping[str, Spread]) -> dict[str, float]:
    loads: dict[str, float] = defaultdict(float)
    for name, spread in spreads.items():
        for edge in scenario.meshes[name].edges:
            for resource in scenario.resources(edge):
                loads[resource] += spread.edges.get(edge.pair, 0.0)
    return dict(loads)


def _starved_sets(
    tails: NDArray[np.intp], heads: NDArray[np.intp], shares: Vector
) -> Iterator[frozenset[int]]:
    """Some of the sets of hosts that these edges do not bring the whole rate, if there are any.

    Host 0 is the source, and `shares` are parts of the rate.
    """
    count = int(heads.max()) + 1
    used = shares > _TOLERANCE / len(shares)
    graph = sparse.csr_array((shares[used], (tails[used], heads[used])), (count, count))
    # A set that is short has a strongly connected part that is, so each such part is searched by itself.
    parts = connected_components(graph, connection="strong")[1]
    is_looped = np.bincount(parts)[parts] > 1
    network: Network[int] = Network()
    for tail, head, share in zip(
        tails[used].tolist(), heads[used].tolist(), shares[used].tolist(), strict=True
    ):
        if is_looped[head]:
            network.add(tail if parts[tail] == parts[head] else 0, head, share)
    served = {0}
    for host in np.flatnonzero(is_looped).tolist():
        reached, behind = network.draw(served, host, 1.0)
        if reached < 1 - _TOLERANCE:
            yield frozenset(behind)
        served.add(host)


class _Graph:
    """One mesh's columns: each edge's, and last the rate's. Hosts are numbered from the source outwards."""

    def __init__(
        self, mesh: Mesh, edges: list[Edge], uses: list[tuple[str, ...]], capacities: Figures
    ) -> None:
        self.mesh, self.edges, self.uses = mesh, edges, uses
        self.spread = Spread(0.0, {edge.pair: 0.0 for edge in edges})
        numbers = {host: n for n, host in enumerate(reachable(mesh.source, (e.pair for e in edges)))}
        self._tails, self._heads = np.array([[numbers[host] for host in e.pair] for e in edges]).T
        self._receivers = len(numbers) - 1
        pairs = set(zip(self._tails.tolist(), self._heads.tolist(), strict=True))
        self._sets = {frozenset(pair): None for pair in sorted(pairs) if pair[::-1] in pairs}
        self._rows = [self._row(hosts) for hosts in self._sets]
        widths = [
            min([edge.capacity or math.inf, *(capacities[name] for name in used)])
            for edge, used in zip(edges, uses, strict=True)
        ]
        intake = np.bincount(self._heads, widths)[1:].min()
        self._scale = (mesh.rate or (intake if intake < math.inf else min(widths))) / MEGABIT

    def columns(self, is_elastic: bool) -> Iterator[Column]:
        is_priced = self.mesh.goal == "cost" and not is_elastic
        worth = max(e.cost for e in self.edges) if is_priced else self.mesh.utility.marginal(self._scale)
        for edge, used, tail, head in zip(self.edges, self.uses, self._tails, self._heads, strict=True):
            nudge = _NUDGE * (worth or 1.0) * (tail / self._receivers + (tail > head))
            yield Column([], dict.fromkeys(used, 1.0), self._scale, edge.cost * is_priced + nudge)
        yield Column([] if is_priced else [term_of(self.mesh.utility, 0.0)], {}, self._scale)

    def rows(self, is_elastic: bool) -> Iterator[Row]:
        rate = len(self.edges)
        if self.mesh.rate is not None:
            yield {rate: 1.0}, self.mesh.rate / MEGABIT
            if not is_elastic:
                yield {rate: -1.0}, -self.mesh.rate / MEGABIT
        into = defaultdict(list)
        for place, edge in enumerate(self.edges):
            into[edge.receiver].append(place)
            if edge.capacity is not None:
                yield {place: 1.0}, edge.capacity / MEGABIT
        for places in into.values():
            yield dict.fromkeys(places, 1.0) | {rate: -1.0}, 0.0
            yield dict.fromkeys(places, -1.0) | {rate: 1.0}, 0.0
        yield from self._rows

    def settle(self, values: list[float]) -> None:
        if values[-1] > _DUST * self._scale:
            self._scale = values[-1]
        else:
            values = [0.0] * len(values)
        rate = values[-1] * MEGABIT
        edges = {
            edge.pair: min(value * MEGABIT, edge.capacity or math.inf) * (value > _DUST * values[-1])
            for edge, value in zip(self.edges, values, strict=False)
        }
        self.spread = Spread(rate, edges)

    def tighten(self) -> bool:
        if not self.spread.rate:
            return False
        shares = np.array(list(self.spread.edges.values())) / self.spread.rate
        new = {s: None for s in _starved_sets(self._tails, self._heads, shares) if s not in self._sets}
        self._sets |= new
        self._rows += map(self._row, new)
        return bool(new)

    def _row(self, hosts: frozenset[int]) -> Row:
        """Each host gets exactly the rate, so a limit on what stays inside, if shorter, says the same."""
        is_member = np.zeros(self._receivers + 1, dtype=bool)
        is_member[list(hosts)] = True
        inside = np.flatnonzero(is_member[self._heads] & is_member[self._tails]).tolist()
        entering = np.flatnonzero(is_member[self._heads] & ~is_member[self._tails]).tolist()
        if len(inside) < len(entering):
            return dict.fromkeys(inside, 1.0) | {len(self.edges): 1.0 - len(hosts)}, 0.0
        return dict.fromkeys(entering, -1.0) | {len(self.edges): 1.0}, 0.0


class Meshes:
    """The meshes that are present. If `is_elastic`, a fixed rate is only the most that its mesh wants."""

    def __init__(self, scenario: Scenario, situation: Situation, is_elastic: bool = False) -> None:
        self._scenario, self._is_elastic = scenario, is_elastic
        self._present = situation.present_meshes()
        self._graphs = {
            name: _Graph(mesh, edges, [scenario.resources(edge) for edge in edges], situation.capacities)
            for name in self._present
            if (edges := (mesh := scenario.meshes[name]).live_edges(situation.crashed))
        }

    @property
    def spreads(self) -> dict[str, Spread]:
        graphs = self._graphs
        return {name: graphs[name].spread if name in graphs else Spread(0.0, {}) for name in self._present}

    def needs(self) -> Iterator[tuple[str, float]]:
        return ((name, 0.0) for graph in self._graphs.values() for used in graph.uses for name in used)

    def reserved(self) -> Iterator[tuple[str, float]]:
        fixed = {name: graph.spread for name, graph in self._graphs.items() if graph.mesh.rate}
        yield from self.needs()
        yield from mesh_loads(self._scenario, fixed).items()

    def block(self, residuals: Residuals) -> Block:
        block = Block()
        for graph in self._graphs.values():
            start = len(block.columns)
            block.columns += graph.columns(self._is_elastic)
            block.rows += (
                ({start + place: by for place, by in terms.items()}, limit)
                for terms, limit in graph.rows(self._is_elastic)
            )
        block.names = [str(place) for place in range(len(block.columns))]
        return block

    def settle(self, extras: Figures) -> None:
        values = iter(extras.values())
        for graph in self._graphs.values():
            graph.settle([next(values) for _ in range(len(graph.edges) + 1)])

    def tighten(self) -> bool:
        return sum(graph.tighten() for graph in self._graphs.values()) > 0

    def bid(self, resource: str, prices: Figures) -> float:
        """Every resource of a mesh has a row in the program, and so its price already."""
        return 0.0

    def utility(self) -> float:
        return math.fsum(mesh_utility(graph.mesh, graph.spread) for graph in self._graphs.values())

    def stakes(self) -> Iterator[tuple[str, Stake]]:
        for name, graph in self._graphs.items():
            rate = graph.spread.rate / MEGABIT
            worth = rate * graph.mesh.utility.marginal(rate) if rate and not graph.mesh.rate else 0.0
            for resource, load in mesh_loads(self._scenario, {name: graph.spread}).items():
                yield resource, Stake(load, worth)
