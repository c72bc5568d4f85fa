"""The host that knows who is here and hands out the roles. It never computes a rate."""

import logging
from dataclasses import dataclass, field, replace
from math import inf

from overlayd.cluster.assignment import Assigner
from overlayd.cluster.bounds import add_bounds
from overlayd.cluster.capacities import known_capacities, measured_ends
from overlayd.cluster.layout import Layout, LinkUser, PlannedFlow, planned_flows
from overlayd.cluster.roster import Roster
from overlayd.cluster.scenario_events import ScenarioEvents
from overlayd.cluster.share_sender import ShareSender
from overlayd.cluster.snapshot import Snapshot, restore, take_snapshot
from overlayd.cluster.startup_wait import StartupWait
from overlayd.cluster.status_collector import StatusCollector
from overlayd.cluster.unmet_bounds import UnmetBounds
from overlayd.config.errors import suggestion
from overlayd.config.host.controller import ControlSettings, Discovery
from overlayd.config.scenario.schema import Scenario
from overlayd.measurement.route_map import RouteMap
from overlayd.meshes.planner.registry import MeshRegistry
from overlayd.programs.planner import program_flows
from overlayd.session.exchange import Exchange
from overlayd.streams.planner.flows import Paths, add_stream_roles, add_test_traffic, stream_flows
from overlayd.streams.planner.trees import StreamTrees
from overlayd.topics.planner.registry import TopicRegistry
from overlayd.wire.bounds import Unmet
from overlayd.wire.messages import (
    Adopted,
    AskOverview,
    Clock,
    DigestPart,
    Distance,
    Fed,
    Join,
    Message,
    ProfilePart,
    Suspicion,
    Usage,
)
from overlayd.wire.routes import Route

log = logging.getLogger(__name__)

# Changes that come in a burst share one plan. Planning takes time in proportion to the members and edges.
PLAN_GAP = 0.01
PLAN_GAP_PER_MEMBER = 0.0002
PLAN_GAP_PER_USER = 0.00005


@dataclass(frozen=True)
class CoordinatorConfig:
    """What a coordinator is given to run."""

    scenario: Scenario = field(default_factory=Scenario)
    control: ControlSettings = field(default_factory=ControlSettings)
    test_traffic: bool = False
    trees_by_rate: bool = True
    snapshot: Snapshot | None = None
    discover: Discovery = "off"


class Coordinator:
    def __init__(
        self, exchange: Exchange, coordinator_config: CoordinatorConfig, tcp: bool, held: bool
    ) -> None:
        """While `held`, the scenario's events wait for `begin`."""
        self.roster = Roster(exchange)
        self.stream_trees = StreamTrees(exchange, self.roster, coordinator_config.trees_by_rate, frozenset())
        self.route_map = RouteMap()
        self._refusals = UnmetBounds(self.roster.members)
        self._topics = TopicRegistry(self.roster.members)
        self._meshes = MeshRegistry(self.roster)
        # The latest plan. Its number rises whenever a snapshot may differ.
        self.layout = Layout({}, {}, [])
        self.plans = 0
        self._exchange = exchange
        self._held = held
        self._assigner = Assigner(exchange.name, coordinator_config.control)
        self._status_collector = StatusCollector(exchange, self.roster, self.stream_trees.trees)
        self._take_up(coordinator_config)
        self.share_sender = ShareSender(exchange, self._assigner.owner)
        self._startup_wait = StartupWait(exchange)
        self._planned_at = -inf
        self._plan_at = inf
        if coordinator_config.snapshot is not None:
            restore(coordinator_config.snapshot, self.roster, self.stream_trees.trees, self.route_map)
            self._topics.sources = dict(coordinator_config.snapshot.topics)
            self._meshes.restore(coordinator_config.snapshot.meshes)
            self._startup_wait.call(self.roster.members, self.stream_trees.trees.values(), tcp)

    @property
    def deadline(self) -> float:
        planning = max(min(self._plan_at, self.stream_trees.deadline), self._startup_wait_until())
        parts = (self.roster, self._scenario_events, self._status_collector, self.route_map, self._refusals)
        return min(planning, *(part.deadline for part in parts))

    @property
    def missing(self) -> list[str]:
        """The hosts of the scenario's traffic that are not here."""
        members = self.roster.members
        return sorted(name for name in self._expected if name not in members or members[name].profile.leaving)

    @property
    def is_planned(self) -> bool:
        """Whether every host of the scenario has been sent its share of the latest plan."""
        return self._plan_at == inf and self.plans > 0 and not self.missing

    def reconfigure(self, coordinator_config: CoordinatorConfig) -> None:
        """The scenario's clock carries on, so the new events are played up to the present."""
        began_at = self._scenario_events.began_at
        self._take_up(coordinator_config)
        self._scenario_events.began_at = began_at
        self._scenario_events.advance(self._exchange.now)
        self._begin_if_complete()
        self._replan()

    def _take_up(self, coordinator_config: CoordinatorConfig) -> None:
        scenario = coordinator_config.scenario
        self._coordinator_config = coordinator_config
        self._expected = {host for flow in scenario.flows.values() for host in (flow.sender, flow.receiver)}
        self._expected.update(host for topic in scenario.topics.values() for host in topic.hosts)
        self._expected.update(host for mesh in scenario.meshes.values() for host in mesh.hosts)
        self._flows = planned_flows(scenario)
        self._paths = Paths(scenario)
        self._topics.take_up(scenario, self._paths)
        self._meshes.take_up(
            scenario, self._paths, coordinator_config.test_traffic, coordinator_config.discover
        )
        self._scenario_events = ScenarioEvents(scenario)
        self._assigner.control = coordinator_config.control
        self.stream_trees.observed_limits.is_enabled = coordinator_config.discover != "off"
        self.stream_trees.change_rules(coordinator_config.trees_by_rate, frozenset(scenario.flows))

    def snapshot(self) -> Snapshot:
        saved = take_snapshot(self.roster, self.stream_trees.trees, self.route_map)
        return replace(saved, topics=dict(self._topics.sources), meshes=self._meshes.save())

    def begin(self, elapsed: float = 0.0) -> None:
        """Starts the scenario's clock."""
        self._scenario_events.began_at = self._exchange.now - elapsed
        for name in self.roster.members:
            self._tell_time(name)

    def receive(self, sender: str, message: Message) -> None:
        if type(message) is Join:
            self._admit(sender, message)
        elif sender not in self.roster.members:
            return
        elif type(message) is ProfilePart:
            if self.roster.note_profile(sender, message):
                self._replan()
        elif type(message) is Suspicion:
            self.roster.note_suspicion(sender, message.host, message.silent)
            self.stream_trees.wake()
            if self._meshes.offered:
                self._plan_soon()
        elif type(message) is Adopted:
            if self.share_sender.note_adoption(sender, message.version):
                self._replan()
        elif type(message) is Usage:
            self.roster.note_usage(sender, message)
        elif isinstance(message, Distance | Fed):
            self.stream_trees.receive(sender, message)
        elif type(message) is Route:
            self.route_map.note(sender, self.roster.seen_at(sender), message, self._exchange.now)
        elif type(message) is Unmet:
            if self._refusals.note(sender, message, self.layout, self._exchange.now):
                self._replan()
        elif type(message) is AskOverview:
            self._status_collector.ask(sender)
        elif type(message) is DigestPart:
            self._status_collector.receive(sender, message)

    def run_timers(self) -> None:
        now = self._exchange.now
        if self._scenario_events.advance(now) | self._refusals.expire(now):
            self._replan()
        self._status_collector.run_timers()
        if self.route_map.is_outdated(now):
            self._plan_soon()
        gone, back = self.roster.run_timers()
        if gone:
            self._replan()
        for name, join in back:
            self._admit(name, join)
        if min(self._plan_at, self.stream_trees.deadline) > now or self._startup_wait_until() > now:
            return
        if self.stream_trees.deadline <= now and self.stream_trees.step(self._capacities()):
            self._plan_soon()
        if self._plan_at <= now:
            self._plan_at, self._planned_at = inf, now
            self._plan()

    def _lacks_hosts(self) -> bool:
        # Counting first spares a pass over all names while a large scenario's hosts are joining.
        return len(self.roster.members) < len(self._expected) or bool(self.missing)

    def _startup_wait_until(self) -> float:
        return (
            -inf
            if self._startup_wait.is_over
            else self._startup_wait.ends_at(not self.plans and self._lacks_hosts())
        )

    def _admit(self, name: str, join: Join) -> None:
        is_new = name not in self.roster.members
        if is_new:
            log.info("%s joined", name)
            if name not in self._expected and (hint := suggestion(name, self.missing[:100])):
                log.info("%s has no flow in the scenario%s", name, hint)
        if is_new or name in self._startup_wait.awaited:
            self._startup_wait.note_join(name, join)
        if self.roster.admit(name, join, self.roster.contact_of(name, join)) or not self.plans:
            self._replan()
        self.share_sender.confirm(name, join.comeback)
        # What the host said while it was no member counts now.
        for message in self._exchange.heard_from(name) if is_new else ():
            if isinstance(message, ProfilePart | Suspicion | Fed | Usage | Route):
                self._exchange.arrivals.append((name, message))
        if self._scenario_events.began_at is not None:
            self._tell_time(name)
        elif join.clock is not None:
            self.begin(join.clock)
        else:
            self._begin_if_complete()

    def _begin_if_complete(self) -> None:
        is_short = self._startup_wait.awaited or self._lacks_hosts()
        if self._scenario_events.began_at is None and not (self._held or is_short):
            self.begin()

    def _tell_time(self, name: str) -> None:
        if self._scenario_events.has_events and self._scenario_events.began_at is not None:
            self._exchange.post(name, Clock(self._exchange.now - self._scenario_events.began_at))

    def _replan(self) -> None:
        self.stream_trees.wake()
        self._plan_soon()

    def _plan_soon(self) -> None:
        gap = (
            PLAN_GAP
            + PLAN_GAP_PER_MEMBER * len(self.roster.members)
            + PLAN_GAP_PER_USER * len(self.layout.users)
        )
        self._plan_at = min(self._plan_at, max(self._exchange.now, self._planned_at + gap))

    def _plan(self) -> None:
        members = self.roster.members
        self._startup_wait.note_plan()
        self._begin_if_complete()
        self.stream_trees.follow_profiles()
        streamed = stream_flows(self.stream_trees, members, self._paths)
        registered, reasons = program_flows(members, self._coordinator_config.scenario, self._paths)
        situation, missing, capacities = self._scenario_events.situation, self.missing, self._capacities()
        present = [*situation.present_flows(missing), *streamed, *registered]
        edges = self._meshes.plan(situation, missing, capacities)
        flows = self._flows | streamed
        ends = measured_ends(flows, self._coordinator_config.discover, self._coordinator_config.test_traffic)
        found = self.route_map.chart(
            edges | {ends[n] for n in present if n in ends}, members, self._exchange.now
        )
        flows |= {n: flows[n]._replace(is_measured=True, found=found.get(ends[n], ())) for n in ends}
        flows |= registered
        layout = self.layout = Layout(capacities, flows, present)
        layout.users = self._meshes.users(layout, found)
        layout.users = {**self._topics.plan(situation, missing, layout), **layout.users}
        leaving = self.share_sender.begin_plan(
            {**{name: flows[name] for name in present}, **layout.users}, members
        )
        layout.leaving = {name: flow for name, flow in leaving.items() if isinstance(flow, PlannedFlow)}
        layout.leaving_users = {name: user for name, user in leaving.items() if isinstance(user, LinkUser)}
        contacts = {name: member.contact for name, member in members.items()}
        shares = self._assigner.shares(self.layout, contacts)
        add_bounds(shares, self.layout, self._coordinator_config.scenario.links, contacts)
        self._topics.add_roles(shares, self._assigner.user_links)
        self._meshes.add_roles(shares, layout, self._assigner.user_links)
        add_stream_roles(shares, self.stream_trees, members, self._coordinator_config.discover != "off")
        for (host, name), reason in reasons.items():
            shares[host].idle_flows[name] = reason
        if self._coordinator_config.test_traffic:
            add_test_traffic(shares, self.layout)
        for name, share in shares.items():
            members[name].assign(share)
            share.is_takeover = self._startup_wait.is_taking_over
        self.share_sender.send(shares)
        self.plans += 1

    def _capacities(self) -> dict[str, float]:
        return known_capacities(self._scenario_events.situation, self.roster.members)
