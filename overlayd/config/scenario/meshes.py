"""A scenario's meshes: one source, and edges over which every other host gets all that it sends."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from typing import Any, Literal

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from overlayd.config.base import Section
from overlayd.config.errors import Problem, quote, suggestion
from overlayd.config.names import Name
from overlayd.config.quantities import Capacity
from overlayd.config.scenario.routes import Route, hop_problems
from overlayd.config.scenario.topics import Cost
from overlayd.config.utility import Utility

# Begins the names under which meshes use links.
MESH_PREFIX = "mesh:"
MAX_MESHES = 256
MAX_EDGES = 20_000

Goal = Literal["throughput", "cost"]


def reachable(source: str, pairs: Iterable[tuple[str, str]]) -> list[str]:
    """The source, and the hosts to which the senders and receivers in `pairs` lead from it, nearest first."""
    receivers = defaultdict(list)
    for sender, receiver in pairs:
        receivers[sender].append(receiver)
    order, seen = [source], {source}
    for host in order:
        for receiver in receivers[host]:
            if receiver not in seen:
                seen.add(receiver)
                order.append(receiver)
    return order


class Edge(Section):
    """`capacity` is in bit/s and the edge's alone, while the links of its `route` are shared.

    `cost` is for each Mbit/s.
    """

    sender: Name = Field(alias="from")
    receiver: Name = Field(alias="to")
    capacity: Capacity | None = None
    cost: Cost = 0.0
    route: Route = ()

    @property
    def pair(self) -> tuple[str, str]:
        return self.sender, self.receiver

    def problems(self) -> Iterator[Problem]:
        return hop_problems("edge", self.sender, self.receiver, self.route)


class Mesh(Section):
    """The most `throughput`, valued by `utility`, or the least `cost` of a fixed `rate` in bit/s."""

    source: Name
    goal: Goal = "throughput"
    rate: Capacity | None = None
    utility: Utility = Utility()
    edges: tuple[Edge, ...] = Field(max_length=MAX_EDGES)

    @cached_property
    def hosts(self) -> tuple[str, ...]:
        """Every host that the mesh names, the source first."""
        return tuple(dict.fromkeys([self.source, *(host for edge in self.edges for host in edge.pair)]))

    @property
    def receivers(self) -> tuple[str, ...]:
        return self.hosts[1:]

    def live_edges(self, down: Collection[str] = ()) -> list[Edge]:
        """The edges that can carry data while these hosts are down. None leads back to the source."""
        edges = [e for e in self.edges if e.sender not in down and e.receiver not in down]
        reached = set(reachable(self.source, (edge.pair for edge in edges)))
        return [edge for edge in edges if edge.sender in reached and edge.receiver != self.source]

    def problems(self) -> Iterable[Problem]:
        return list(self._goal_problems()) or self._edge_problems()

    @model_serializer(mode="wrap")
    def _dump_what_applies(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Leave out what the goal would refuse, so that a dump can be read back."""
        return {key: value for key, value in dump(self).items() if (key, self.goal) != ("utility", "cost")}

    def _goal_problems(self) -> Iterator[Problem]:
        if self.goal == "throughput" and self.rate is not None:
            yield Problem(("rate",), "only a mesh with `goal: cost` takes a rate; this one takes all it can")
        if self.goal == "cost" and self.rate is None:
            yield Problem(("goal",), "a mesh with this goal needs the key 'rate'")
        if self.goal == "cost" and "utility" in self.model_fields_set:
            yield Problem(("utility",), "a mesh with `goal: cost` has a fixed rate, and so takes no utility")

    def _edge_problems(self) -> Iterator[Problem]:
        if not any(edge.sender == self.source for edge in self.edges):
            hint = suggestion(self.source, self.receivers)
            yield Problem(("source",), f"no edge starts at {quote(self.source)}{hint}")
            return
        seen: set[tuple[str, str]] = set()
        excused = set(reachable(self.source, (edge.pair for edge in self.edges)))
        for position, edge in enumerate(self.edges):
            if edge.pair in seen:
                cause = f"there is already an edge from {quote(edge.sender)} to {quote(edge.receiver)}"
                yield Problem(("edges", position), cause)
            seen.add(edge.pair)
            for key, host in (("from", edge.sender), ("to", edge.receiver)):
                if host not in excused:
                    excused.add(host)
                    cause = f"no path of edges leads from the source, {quote(self.source)}, to {quote(host)}"
                    yield Problem(("edges", position, key), cause)
