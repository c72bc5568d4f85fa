"""The host that knows who is here and hands out the roles. It never computes a rate."""

import logging
from collections.abc import Mapping
from math import inf

from overlayd.cluster.assignment import Assigner
from overlayd.cluster.bounds import add_bounds
from overlayd.cluster.layout import Layout, LinkUser, Paths, PlannedFlow, planned_flows
from overlayd.cluster.planner import CoordinatorConfig, Draft, Planner
from overlayd.cluster.roster import Roster
from overlayd.cluster.scenario_events import ScenarioEvents
from overlayd.cluster.share_sender import ShareSender
from overlayd.cluster.snapshot import Snapshot, restore, take_snapshot
from overlayd.cluster.startup_wait import StartupWait
from overlayd.cluster.status_collector import StatusCollector
from overlayd.cluster.unmet_bounds import UnmetBounds
from overlayd.config.errors import suggestion
from overlayd.measurement.routes.route_map import RouteMap
from overlayd.session.exchange import Exchange
from overlayd.wire.bounds import Unmet
from overlayd.wire.messages import (
    Adopted,
    AskOverview,
    Clock,
    DigestPart,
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


class Coordinator:
    def __init__(
        self,
        exchange: Exchange,
        config: CoordinatorConfig,
        kinds: Mapping[str, type[Planner]],
        tcp: bool,
        held: bool,
    ) -> None:
        """While `held`, the scenario's events wait for `begin`."""
        self.roster = Roster(exchange)
        self.planners = {name: planner(exchange, self.roster) for name, planner in kinds.items()}
        self._planners = list(self.planners.values())
        # For each type of message that a planner takes.
        self.listeners = {kind: planner for planner in self._planners for kind in planner.messages}
        self.route_map = RouteMap()
        self._unmet_bounds = UnmetBounds(self.roster.members)
        # The latest plan. Its number rises whenever a snapshot may differ.
        self.layout = Layout({}, {}, [])
        self.plans = 0
        self._exchange = exchange
        self._held = held
        self._assigner = Assigner(exchange.name, config.control)
        self._status_collector = StatusCollector(exchange, self.roster, self._planners)
        self._take_up(config)
        self.share_sender = ShareSender(exchange, self._assigner.owner)
        self._startup_wait = StartupWait(exchange)
        self._planned_at = -inf
        self._plan_at = inf
        if config.snapshot is not None:
            restore(config.snapshot, self.roster, self.route_map)
            feeding = [pair for planner in self._planners for pair in planner.restore(config.snapshot)]
            self._startup_wait.call(self.roster.members, feeding, tcp)

    @property
    def deadline(self) -> float:
        planning = max(self._next_step_at(), self._waits_until())
        parts = (self.roster, self._events, self._status_collector, self.route_map, self._unmet_bounds)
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

    def reconfigure(self, config: CoordinatorConfig) -> None:
        """The scenario's clock carries on, so the new events are played up to the present."""
        began_at = self._events.began_at
        self._take_up(config)
        self._events.began_at = began_at
        self._events.advance(self._exchange.now)
        self._begin_if_complete()
        self._replan()

    def _take_up(self, config: CoordinatorConfig) -> None:
        scenario = config.scenario
        self._config = config
        self._expected = {host for flow in scenario.flows.values() for host in (flow.sender, flow.receiver)}
        self._flows = planned_flows(scenario, config.test_traffic and config.discover == "all")
        self._events = ScenarioEvents(scenario)
        self._assigner.control = config.control
        paths = Paths(scenario)
        for planner in self._planners:
            self._expected.update(planner.configure(config, paths))

    def snapshot(self) -> Snapshot:
        snapshot = take_snapshot(self.roster, self.route_map)
        for planner in self._planners:
            planner.save(snapshot)
        return snapshot

    def begin(self, elapsed: float = 0.0) -> None:
        """Starts the scenario's clock."""
        self._events.began_at = self._exchange.now - elapsed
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
            wants_plan = [planner.wake() for planner in self._planners]
            if any(wants_plan):
                self._plan_soon()
        elif type(message) is Adopted:
            if self.share_sender.note_adoption(sender, message.version):
                self._replan()
        elif type(message) is Usage:
            self.roster.note_usage(sender, message)
        elif listener := self.listeners.get(type(message)):
            if listener.receive(sender, message):
                self._replan()
        elif type(message) is Route:
            self.route_map.note(sender, self.roster.seen_at(sender), message, self._exchange.now)
        elif type(message) is Unmet:
            if self._unmet_bounds.note(sender, message, self.layout, self._exchange.now):
                self._replan()
        elif type(message) is AskOverview:
            self._status_collector.ask(sender)
        elif type(message) is DigestPart:
            self._status_collector.receive(sender, message)

    def run_timers(self) -> None:
        now = self._exchange.now
        if self._events.advance(now) | self._unmet_bounds.expire(now):
            self._replan()
        self._status_collector.run_timers()
        if self.route_map.is_outdated(now):
            self._plan_soon()
        gone, back = self.roster.run_timers()
        if gone:
            self._replan()
        for name, join in back:
            self._admit(name, join)
        if self._next_step_at() > now or self._waits_until() > now:
            return
        for planner in self._planners:
            if planner.deadline <= now and planner.step(self.roster.capacities(self._events.situation)):
                self._plan_soon()
        if self._plan_at <= now:
            self._plan_at, self._planned_at = inf, now
            self._plan()

    def _next_step_at(self) -> float:
        return min([self._plan_at, *(planner.deadline for planner in self._planners)])

    def _lacks_hosts(self) -> bool:
        # Counting first spares a pass over all names while a large scenario's hosts are joining.
        return len(self.roster.members) < len(self._expected) or bool(self.missing)

    def _waits_until(self) -> float:
        if self._startup_wait.is_over:
            return -inf
        return self._startup_wait.ends_at(not self.plans and self._lacks_hosts())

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
            if (
                isinstance(message, ProfilePart | Suspicion | Usage | Route)
                or type(message) in self.listeners
            ):
                self._exchange.arrivals.append((name, message))
        if self._events.began_at is not None:
            self._tell_time(name)
        elif join.clock is not None:
            self.begin(join.clock)
        else:
            self._begin_if_complete()

    def _begin_if_complete(self) -> None:
        is_short = self._startup_wait.awaited or self._lacks_hosts()
        if self._events.began_at is None and not (self._held or is_short):
            self.begin()

    def _tell_time(self, name: str) -> None:
        if self._events.has_events and self._events.began_at is not None:
            self._exchange.post(name, Clock(self._exchange.now - self._events.began_at))

    def _replan(self) -> None:
        for planner in self._planners:
            planner.wake()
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
        draft = self._draft()
        layout = self.layout = draft.layout
        present = {name: layout.flows[name] for name in layout.present}
        leaving = self.share_sender.begin_plan({**present, **layout.users}, members)
        layout.leaving = {name: flow for name, flow in leaving.items() if isinstance(flow, PlannedFlow)}
        layout.leaving_users = {name: user for name, user in leaving.items() if isinstance(user, LinkUser)}
        contacts = {name: member.contact for name, member in members.items()}
        shares = self._assigner.shares(layout, contacts)
        add_bounds(shares, layout, self._config.scenario.links, contacts)
        draft.user_links = self._assigner.user_links
        for planner in self._planners:
            planner.add_roles(draft, shares)
        for name, share in shares.items():
            members[name].assign(share)
            share.is_takeover = self._startup_wait.is_taking_over
        self.share_sender.send(shares)
        self.plans += 1

    def _draft(self) -> Draft:
        """All that is to be carried."""
        situation, missing, flows = self._events.situation, self.missing, dict(self._flows)
        layout = Layout(self.roster.capacities(situation), flows, list(situation.present_flows(missing)))
        draft = Draft(situation, missing, layout)
        for planner in self._planners:
            flows.update(more := planner.flows(draft))
            layout.present += more
        ends = {name: (flow.sender, flow.receiver) for name, flow in flows.items() if flow.is_measured}
        paths = {path for planner in self._planners for path in planner.measured_paths(draft)}
        paths.update(ends[name] for name in layout.present if name in ends)
        draft.found = self.route_map.map_links(paths, self.roster.members, self._exchange.now)
        flows |= {name: flows[name]._replace(found=draft.found.get(path, ())) for name, path in ends.items()}
        for planner in self._planners:
            layout.users = {**planner.users(draft), **layout.users}
        return draft
