"""Turns trees into flows, and flows into each host's part in carrying the data."""

from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache, partial

from overlayd.cluster.layout import UNLIMITED, Layout, Paths, PlannedFlow, Request, log_utility
from overlayd.cluster.planner import CoordinatorConfig, Draft, Planner
from overlayd.cluster.roster import Member, Roster
from overlayd.cluster.snapshot import SavedTree, Snapshot
from overlayd.config.errors import quote, suggestion
from overlayd.config.host.streams import DEFAULT_LATENCY, LATENCY_RANGE
from overlayd.session.exchange import Exchange
from overlayd.streams.planner.tree import ROOT, Tree, subscription
from overlayd.streams.planner.trees import StreamTrees
from overlayd.wire.digest import Overview, StreamDigest
from overlayd.wire.fields import MAX_REMARK
from overlayd.wire.messages import Distance, Fed
from overlayd.wire.profile import Subscribing
from overlayd.wire.share import Share, StreamRole

# Comparing names is slow, and a plan must not be.
MAX_SUGGESTIONS = 32


def _links(tree: Tree) -> Iterator[tuple[str, str]]:
    """Each parent and child that has a flow, parents first and a moving host's new parent last."""
    edges = list(tree.edges()) if tree.publisher is not None else []
    reached = {ROOT, *(child for _, child in edges)}
    yield from edges
    yield from ((move.parent, child) for child, move in tree.moves.items() if {child, move.parent} <= reached)


class StreamPlanner(Planner):
    messages = (Distance, Fed)

    def __init__(self, exchange: Exchange, roster: Roster) -> None:
        super().__init__(exchange, roster)
        self.stream_trees = StreamTrees(exchange, roster, True, frozenset())

    @property
    def deadline(self) -> float:
        return self.stream_trees.deadline

    def configure(self, config: CoordinatorConfig, paths: Paths) -> Iterable[str]:
        self.stream_trees.observed_limits.is_enabled = config.discover != "off"
        self.stream_trees.change_rules(config.trees_by_rate, frozenset(config.scenario.flows))
        return super().configure(config, paths)

    def receive(self, sender: str, message: Distance | Fed) -> bool:
        self.stream_trees.receive(sender, message)
        return False

    def wake(self) -> bool:
        self.stream_trees.wake()
        return False

    def step(self, capacities: Mapping[str, float]) -> bool:
        return self.stream_trees.step(capacities)

    def flows(self, draft: Draft) -> dict[str, PlannedFlow]:
        self.stream_trees.follow_profiles()
        flows, members = {}, self.members
        for name, tree in self.stream_trees.trees.items():
            for parent, child in _links(tree):
                sender, asked = tree.host(parent), subscription(members[child], name) or Subscribing()
                most, above = asked.max_rate, tree.parents.get(parent)
                if parent == ROOT:
                    most = min(most or UNLIMITED, members[sender].profile.publish[name].max_rate or UNLIMITED)
                flows[tree.flow(parent, child)] = PlannedFlow(
                    sender,
                    child,
                    None if above is None else tree.flow(above, parent),
                    self.paths.route(sender, child),
                    log_utility(asked.weight),
                    min(asked.min_rate, most or UNLIMITED),
                    most,
                    carries_data=True,
                    request=Request(child, "subscribe", name),
                    is_measured=self.config.discover != "off",
                    # A parent that is still to take over must not get the subscription refused.
                    max_delay=asked.max_delay if tree.parents[child] == parent else None,
                    max_degradation=asked.max_degradation if tree.parents[child] == parent else None,
                )
        return flows

    def add_roles(self, draft: Draft, shares: Mapping[str, Share]) -> None:
        members, is_measured = self.members, self.config.discover != "off"
        for name, tree in self.stream_trees.trees.items():
            if tree.publisher is None:
                continue
            publishing = members[tree.publisher].profile.publish[name]
            new_role = partial(
                StreamRole,
                publishing.format,
                publishing.latency,
                is_measured=is_measured,
                follows_path=publishing.follows_path,
            )
            shares[tree.publisher].streams[name] = new_role({}, {})
            for parent, child in _links(tree):
                flow, sender = tree.flow(parent, child), tree.host(parent)
                shares[child].streams.setdefault(name, new_role({}, {})).inbound[flow] = sender
                shares[sender].streams[name].outbound[flow] = child
                asked = subscription(members[child], name)
                # Video is thinned by whole frames, which need their time.
                if asked is not None and asked.max_delay is not None and publishing.format == "datagram":
                    patience = min(max(asked.max_delay / 2, LATENCY_RANGE[0]), publishing.latency)
                    shares[sender].streams[name].patience[flow] = patience
        published = tuple(
            name for name, tree in self.stream_trees.trees.items() if tree.publisher is not None
        )
        for host, member in members.items():
            if not member.profile.leaving:
                _explain_absences(shares[host], host, member, self.stream_trees, published)
        if self.config.test_traffic:
            _add_test_traffic(shares, draft.layout)

    def save(self, snapshot: Snapshot) -> None:
        for name, tree in self.stream_trees.trees.items():
            snapshot.trees[name] = SavedTree(tree.publisher, dict(tree.parents))

    def restore(self, snapshot: Snapshot) -> Iterator[tuple[str, str]]:
        for name, saved in snapshot.trees.items():
            tree = self.stream_trees.trees[name] = Tree(name, saved.publisher, dict(saved.parents))
            yield from (
                (tree.host(parent), host) for host, parent in tree.parents.items() if parent is not None
            )

    def add_overview(self, overview: Overview) -> None:
        for name, tree in self.stream_trees.trees.items():
            overview.streams[name] = StreamDigest(tree.publisher, list(tree.parents))


def _explain_absences(
    share: Share, host: str, member: Member, stream_trees: StreamTrees, published: tuple[str, ...]
) -> None:
    for name in member.profile.publish:
        if name in stream_trees.reserved:
            share.refused[name] = "the scenario has a flow of this name"
        elif (publisher := stream_trees.trees[name].publisher) != host:
            share.refused[name] = f"host {quote(publisher)} publishes it already"[:MAX_REMARK]
    for name in member.profile.subscribe:
        if refusal := member.refusals.get(("subscribe", name)):
            share.refused[name] = refusal.reason
        elif name in stream_trees.reserved or stream_trees.trees[name].publisher is None:
            share.waiting[name] = _nobody_publishes(name, published[:MAX_SUGGESTIONS])
        elif name not in share.streams:
            share.waiting[name] = "looking for a parent"


@lru_cache(4096)
def _nobody_publishes(name: str, published: tuple[str, ...]) -> str:
    return f"nobody publishes {quote(name)}{suggestion(name, published)}"[:MAX_REMARK]


def _add_test_traffic(shares: Mapping[str, Share], layout: Layout) -> None:
    """Each of the scenario's flows is a stream of filler, which its receiver passes to its children."""
    latency = DEFAULT_LATENCY["datagram"]
    for name in layout.present:
        flow = layout.flows[name]
        if flow.is_of_scenario:
            shares[flow.receiver].streams[name] = StreamRole(
                "datagram", latency, {name: flow.sender}, {}, True, flow.is_measured, follows_path=True
            )
            source = StreamRole("datagram", latency, {}, {}, True, flow.is_measured, follows_path=True)
            shares[flow.sender].streams.setdefault(flow.parent or name, source).outbound[name] = flow.receiver
            owned = shares[flow.sender].flows.get(name) or shares[flow.receiver].flows[name]
            owned.carries_data = True
