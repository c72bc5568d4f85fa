"""A scenario's meshes: one source, and edges over which every other host gets all that it sends."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from overlayd.config.base import Section
from overlayd.config.errors import Problem, quote, refuse, suggestion
from overlayd.config.names import Name
from overlayd.config.quantities import Capacity
from overlayd.config.scenario.consistency import route_problems
from overlayd.config.scenario.topics import Cost
from overlayd.config.utility import Utility

if TYPE_CHECKING:
    from overlayd.config.scenario.schema import Scenario

# Begins the names under which meshes use links.
MESH_PREFIX = "mesh:"
MAX_MESHES = 256
MAX_EDGES = 20_000
MAX_EDGE_LINKS = 255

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
    route: Annotated[tuple[Name, ...], Field(max_length=MAX_EDGE_LINKS)] = ()

    @property
    def pair(self) -> tuple[str, str]:
        return self.sender, self.receiver

    @model_validator(mode="after")
    def _check(self) -> Self:
        refuse(self._problems())
        return self

    def _problems(self) -> Iterator[Problem]:
        if self.sender == self.receiver:
            yield Problem(("to",), f"the edge starts and ends at the same host, {quote(self.sender)}")
        yield from route_problems(self.route)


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

    @model_validator(mode="after")
    def _check(self) -> Self:
        refuse(self._goal_problems())
        refuse(self._edge_problems())
        return self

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


def mesh_reference_problems(scenario: Scenario) -> Iterator[Problem]:
    """Links that do not exist, names that an event could not tell apart, and rates without a bound."""
    for name in scenario.flows if scenario.meshes else ():
        if name.startswith(MESH_PREFIX):
            yield Problem(("flows", name), f"names that begin with {MESH_PREFIX!r} are kept for meshes")
    for name, mesh in scenario.meshes.items():
        if name in scenario.flows or name in scenario.topics:
            other = "flow" if name in scenario.flows else "topic"
            cause = f"a {other} has this name too, and events could not tell them apart"
            yield Problem(("meshes", name), cause)
        for number, edge in enumerate(mesh.edges):
            for position, link in enumerate(edge.route):
                if link not in scenario.links:
                    cause = f"there is no link {quote(link)}{suggestion(link, scenario.links)}"
                    yield Problem(("meshes", name, "edges", number, "route", position), cause)
        free = (e.pair for e in mesh.edges if e.capacity is None and not scenario.resources(e))
        if mesh.goal == "throughput" and len(reachable(mesh.source, free)) == len(mesh.hosts):
            cause = "nothing limits this mesh; give its edges capacities or routes, or give its hosts limits"
            yield Problem(("meshes", name), cause)
