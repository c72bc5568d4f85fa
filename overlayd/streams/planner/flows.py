"""Turns trees into flows, and flows into each host's part in carrying the data."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import lru_cache, partial

from overlayd.cluster.layout import UNLIMITED, Layout, PlannedFlow
from overlayd.cluster.roster import Member
from overlayd.config.errors import quote, suggestion
from overlayd.config.host.streams import DEFAULT_LATENCY, LATENCY_RANGE
from overlayd.config.scenario.schema import Scenario
from overlayd.config.utility import Utility
from overlayd.streams.planner.tree import ROOT, Tree
from overlayd.streams.planner.trees import StreamTrees
from overlayd.wire.fields import MAX_REMARK
from overlayd.wire.profile import Subscribing
from overlayd.wire.share import Share, StreamRole

# Comparing names is slow, and a plan must not be.
MAX_SUGGESTIONS = 32


class Paths:
    """The declared links between two hosts."""

    def __init__(self, scenario: Scenario) -> None:
        self._by_sender = defaultdict(list)
        for path in scenario.paths:
            receivers = frozenset(path.receivers)
            for sender in path.senders or (None,):
                self._by_sender[sender].append((receivers, path.route))

    def route(self, sender: str, receiver: str) -> tuple[str, ...]:
        paths = (*self._by_sender.get(sender, ()), *self._by_sender.get(None, ()))
        links = (
            link for receivers, route in paths if not receivers or receiver in receivers for link in route
        )
        return tuple(dict.fromkeys(links))


@lru_cache(1024)
def log_utility(weight: float) -> Utility:
    return Utility(weight=weight)


def _links(tree: Tree) -> Iterator[tuple[str, str]]:
    """Each parent and child that has a flow, parents first and a moving host's new parent last."""
    edges = list(tree.edges()) if tree.publisher is not None else []
    reached = {ROOT, *(child for _, child in edges)}
    yield from edges
    yield from ((move.parent, child) for child, move in tree.moves.items() if {child, move.parent} <= reached)


def stream_flows(
    stream_trees: StreamTrees, members: Mapping[str, Member], paths: Paths
) -> dict[str, PlannedFlow]:
    """Parents first."""
    flows = {}
    for name, tree in stream_trees.trees.items():
        for parent, child in _links(tree):
            sender, wish = tree.host(parent), members[child].subscription(name) or Subscribing()
            most, above = wish.max_rate, tree.parents.get(parent)
            if parent == ROOT:
                most = min(most or UNLIMITED, members[sender].profile.publish[name].max_rate or UNLIMITED)
            flows[tree.flow(parent, child)] = PlannedFlow(
                sender,
                child,
                None if above is None else tree.flow(above, parent),
                paths.route(sender, child),
                log_utility(wish.weight),
                min(wish.min_rate, most or UNLIMITED),
                most,
                name,
                is_of_scenario=False,
                # A parent that is still to take over must not get the subscription refused.
                max_delay=wish.max_delay if tree.parents[child] == parent else None,
                max_degradation=wish.max_degradation if tree.parents[child] == parent else None,
            )
    return flows


def add_stream_roles(
    shares: Mapping[str, Share], stream_trees: StreamTrees, members: Mapping[str, Member], is_measured: bool
) -> None:
    for name, tree in stream_trees.trees.items():
        if tree.publisher is None:
            continue
        publishing = members[tree.publisher].profile.publish[name]
        new_role = partial(StreamRole, publishing.format, publishing.latency, is_measured=is_measured)
        shares[tree.publisher].streams[name] = new_role({}, {})
        for parent, child in _links(tree):
            flow, sender = tree.flow(parent, child), tree.host(parent)
            shares[child].streams.setdefault(name, new_role({}, {})).inbound[flow] = sender
            shares[sender].streams[name].outbound[flow] = child
            wish = members[child].subscription(name)
            # Video is thinned by whole frames, which need their time.
            if wish is not None and wish.max_delay is not None and publishing.format == "datagram":
                patience = min(max(wish.max_delay / 2, LATENCY_RANGE[0]), publishing.latency)
                shares[sender].streams[name].patience[flow] = patience
    published = tuple(name for name, tree in stream_trees.trees.items() if tree.publisher is not None)
    for host, member in members.items():
        if not member.profile.leaving:
            _explain_absences(shares[host], host, member, stream_trees, published)


def _explain_absences(
    share: Share, host: str, member: Member, stream_trees: StreamTrees, published: tuple[str, ...]
) -> None:
    for name in member.profile.publish:
        if name in stream_trees.reserved:
            share.refused[name] = "the scenario has a flow of this name"
        elif (publisher := stream_trees.trees[name].publisher) != host:
            share.refused[name] = f"host {quote(publisher)} publishes it already"[:MAX_REMARK]
    for name in member.profile.subscribe:
        if name in member.refused_streams:
            share.refused[name] = member.refused_streams[name].reason
        elif name in stream_trees.reserved or stream_trees.trees[name].publisher is None:
            share.waiting[name] = _nobody_publishes(name, published[:MAX_SUGGESTIONS])
        elif name not in share.streams:
            share.waiting[name] = "looking for a parent"


@lru_cache(4096)
def _nobody_publishes(name: str, published: tuple[str, ...]) -> str:
    return f"nobody publishes {quote(name)}{suggestion(name, published)}"[:MAX_REMARK]


def add_test_traffic(shares: Mapping[str, Share], layout: Layout) -> None:
    """Each of the scenario's flows is a stream of filler, which its receiver passes to its children."""
    latency = DEFAULT_LATENCY["datagram"]
    for name in layout.present:
        flow = layout.flows[name]
        if flow.is_of_scenario:
            shares[flow.receiver].streams[name] = StreamRole(
                "datagram", latency, {name: flow.sender}, {}, True, flow.is_measured
            )
            source = StreamRole("datagram", latency, {}, {}, True, flow.is_measured)
            shares[flow.sender].streams.setdefault(flow.parent or name, source).outbound[name] = flow.receiver
            owned = shares[flow.sender].flows.get(name) or shares[flow.receiver].flows[name]
            owned.carries_data = True
