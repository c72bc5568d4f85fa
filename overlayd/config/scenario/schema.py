"""An overlay described in one file: hosts, links, traffic and what happens to them. Rates are in bit/s."""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from overlayd.config.base import FORMAT_VERSION, BareNull, Section, Version, is_null, one_or_more
from overlayd.config.degradation import QUEUE, Bound, Degradation, MaxDegradation, MaxDelay, limits_of
from overlayd.config.errors import Problem
from overlayd.config.names import Name
from overlayd.config.quantities import Capacity, Duration, Rate, Share, rate_range_problems
from overlayd.config.scenario.meshes import MAX_MESHES, Edge, Mesh
from overlayd.config.scenario.routes import Route, hop_problems
from overlayd.config.scenario.topics import MAX_TOPICS, Cpu, Topic
from overlayd.config.utility import Utility

MAX_HOSTS = 100_000
MAX_FLOWS = 100_000
MAX_LINKS = 400_000
MAX_PATHS = 10_000
MAX_EVENTS = 50_000
# Seconds.
DEFAULT_QUEUE = 0.1

_ACTIONS = ("start", "stop", "link", "crash", "restart")


def uplink_of(host: str) -> str:
    """The resource that limits all that a host sends."""
    return f"uplink:{host}"


def downlink_of(host: str) -> str:
    """The resource that limits all that a host receives."""
    return f"downlink:{host}"


class HostLimits(Section):
    uplink: Capacity | None = None
    downlink: Capacity | None = None
    # Cost units per second, for topics.
    cpu: Cpu | None = None


class Link(Section):
    """A capacity shared by all flows routed over it."""

    capacity: Capacity
    latency: Duration = 0.0
    # Each packet takes up to this much longer, drawn evenly, and overtakes none.
    jitter: Duration = 0.0
    # Of the packets that have crossed the queue, at random.
    loss: Share = 0.0
    # How much of the capacity the drop-tail queue holds.
    queue: Duration = DEFAULT_QUEUE
    degradation: Degradation = QUEUE


class Flow(Section):
    """Data from one host to another, never faster than the parent flow that it relays."""

    sender: Name = Field(alias="from")
    receiver: Name = Field(alias="to")
    route: Route = ()
    parent: Name | None = None
    min_rate: Rate = 0.0
    max_rate: Capacity | None = None
    utility: Utility = Utility()
    max_delay: MaxDelay | None = None
    max_degradation: MaxDegradation | None = None

    def problems(self) -> Iterator[Problem]:
        yield from hop_problems("flow", self.sender, self.receiver, self.route)
        yield from rate_range_problems(self.min_rate, self.max_rate)


class Path(Section):
    """Links that streams cross between some hosts. No `from` or no `to` means any host."""

    senders: Annotated[tuple[Name, ...], BeforeValidator(one_or_more)] = Field(default=(), alias="from")
    receivers: Annotated[tuple[Name, ...], BeforeValidator(one_or_more)] = Field(default=(), alias="to")
    route: Route


class Event(Section):
    """One change, `at` seconds into a run."""

    at: Duration
    start: Name | None = None
    stop: Name | None = None
    link: Name | None = None
    capacity: Capacity | None = None
    crash: Name | None = None
    restart: Name | None = None

    @classmethod
    def prepare(cls, given: dict[str, Any]) -> dict[str, Any]:
        """With no other action, `crash: null` can only mean the host named `null`."""
        if any(not is_null(given.get(action)) for action in _ACTIONS):
            return given
        return given | {action: str(given[action]) for action in _ACTIONS if given.get(action)}

    def problems(self) -> Iterator[Problem]:
        actions = [action for action in _ACTIONS if getattr(self, action) is not None]
        if len(actions) != 1:
            found = " and ".join(actions) or "none"
            yield Problem((), f"an event takes exactly one of {', '.join(_ACTIONS)}; this has {found}")
        elif (self.link is None) != (self.capacity is None):
            yield Problem((), "the keys 'link' and 'capacity' go together")


class Scenario(Section):
    """Get one from `checks.make_scenario`, which sees that its parts go together.

    Its derived views are cached, so build a new one instead of copying.
    """

    version: Version = FORMAT_VERSION
    hosts: dict[Name, HostLimits] = Field(default_factory=dict, max_length=MAX_HOSTS)
    links: dict[Name, Link] = Field(default_factory=dict, max_length=MAX_LINKS)
    flows: dict[Name, Flow] = Field(default_factory=dict, max_length=MAX_FLOWS)
    topics: dict[Name, Topic] = Field(default_factory=dict, max_length=MAX_TOPICS)
    meshes: dict[Name, Mesh] = Field(default_factory=dict, max_length=MAX_MESHES)
    paths: tuple[Path, ...] = Field(default=(), max_length=MAX_PATHS)
    events: tuple[Event, ...] = Field(default=(), max_length=MAX_EVENTS)

    @cached_property
    def host_names(self) -> tuple[str, ...]:
        """Every host, in order of first mention, the ends of flows first."""
        ends = (host for flow in self.flows.values() for host in (flow.sender, flow.receiver))
        of_topics = (host for topic in self.topics.values() for host in topic.hosts)
        of_meshes = (host for mesh in self.meshes.values() for host in mesh.hosts)
        return tuple(dict.fromkeys([*ends, *of_topics, *of_meshes, *self.hosts]))

    @cached_property
    def host_limits(self) -> dict[str, float]:
        """The declared uplinks and downlinks, by resource name."""
        return {
            resource: capacity
            for host, limits in self.hosts.items()
            for resource, capacity in ((uplink_of(host), limits.uplink), (downlink_of(host), limits.downlink))
            if capacity is not None
        }

    @cached_property
    def capacities(self) -> dict[str, float]:
        """Every resource, links and host limits alike, before any event."""
        return {name: link.capacity for name, link in self.links.items()} | self.host_limits

    @cached_property
    def least_capacities(self) -> dict[str, float]:
        """The least that each resource has at any time."""
        least = dict(self.capacities)
        for event in self.events:
            if event.link is not None and event.capacity is not None:
                least[event.link] = min(least[event.link], event.capacity)
        return least

    @cached_property
    def event_positions(self) -> list[int]:
        """Each event's place in the file, which messages point at. Sorting the events sets this."""
        return list(range(len(self.events)))

    @cached_property
    def routes(self) -> dict[str, tuple[str, ...]]:
        """The resources that each flow uses."""
        return {name: self.resources(flow) for name, flow in self.flows.items()}

    def resources(self, hop: Flow | Edge) -> tuple[str, ...]:
        """What a flow or an edge shares with others, from its sender's uplink to its receiver's downlink."""

        def if_declared(resource: str) -> tuple[str, ...]:
            return (resource,) if resource in self.host_limits else ()

        return if_declared(uplink_of(hop.sender)) + hop.route + if_declared(downlink_of(hop.receiver))

    @cached_property
    def bounds(self) -> tuple[Bound, ...]:
        """The flows' bounds. A host's limit counts as a default queue."""
        found = []
        for name, flow in self.flows.items():
            for measure, limit in limits_of(flow.max_delay, flow.max_degradation):
                kinds = {link: self.links[link].degradation.as_seen_by(measure) for link in flow.route}
                latency = sum(self.links[link].latency for link in flow.route) if measure == "delay" else 0.0
                found.append(
                    Bound(name, measure, limit, latency, dict.fromkeys(self.routes[name], QUEUE) | kinds)
                )
        return tuple(found)

    @cached_property
    def children(self) -> dict[str, tuple[str, ...]]:
        """The flows that relay each flow."""
        found: dict[str, list[str]] = {name: [] for name in self.flows}
        for name, flow in self.flows.items():
            if flow.parent is not None:
                found[flow.parent].append(name)
        return {name: tuple(children) for name, children in found.items()}

    @cached_property
    def parents_first(self) -> tuple[str, ...]:
        """Flow names, each after its parent."""
        order = [name for name, flow in self.flows.items() if flow.parent is None]
        for name in order:
            order.extend(self.children[name])
        return tuple(order)

    @classmethod
    def prepare(cls, given: dict[str, Any]) -> dict[str, Any]:
        """`parent: null` means no parent, unless a flow of that name ends where this one starts."""
        flows = given.get("flows")
        if not isinstance(flows, dict):
            return given

        def with_named_parent(flow: Any) -> Any:
            if isinstance(flow, dict) and isinstance(parent := flow.get("parent"), BareNull):
                namesake = flows.get(parent)
                if isinstance(namesake, dict) and namesake.get("to") == flow.get("from"):
                    return flow | {"parent": str(parent)}
            return flow

        return given | {"flows": {name: with_named_parent(flow) for name, flow in flows.items()}}

    @model_validator(mode="after")
    def _sort_events(self) -> Self:
        positions = sorted(range(len(self.events)), key=lambda position: self.events[position].at)
        vars(self).update(events=tuple(self.events[at] for at in positions), event_positions=positions)
        return self
