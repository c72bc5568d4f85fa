"""The host that knows who is here and hands out the roles. It never computes a rate."""

import logging
from math import inf

from overlayd.membership.assignment import Assigner
from overlayd.membership.layout import Layout, PlannedFlow, planned_flows
from overlayd.membership.playback import Playback
from overlayd.membership.roster import PROBE_INTERVAL, Roster
from overlayd.model.address import Endpoint
from overlayd.model.errors import suggestion
from overlayd.model.quantities import MEGABIT
from overlayd.model.scenario import Scenario, downlink_of, uplink_of
from overlayd.model.tuning import ControlSettings
from overlayd.wire.exchange import Exchange
from overlayd.wire.messages import Adopted, Clock, Join, Message, Suspicion
from overlayd.wire.share import Contact, Share, split_share

log = logging.getLogger(__name__)

# After a restart, members are still at work on their old shares. A plan made before they have all called
# in again would take flows away from them.
MUSTER = 5.0
# Changes that come in a burst share one plan. Planning takes time in proportion to the members.
PLAN_GAP = 0.01
PLAN_GAP_PER_MEMBER = 0.0002
ROLL_CALL = 0.5


class Coordinator:
    def __init__(self, exchange: Exchange, scenario: Scenario, control: ControlSettings, held: bool) -> None:
        """While `held`, the scenario's events wait for `begin`."""
        self.roster = Roster(exchange)
        self._exchange = exchange
        self._expected = set(scenario.host_names)
        self._flows = planned_flows(scenario)
        self._playback = Playback(scenario)
        self._assigner = Assigner(exchange.name, control)
        self._held = held
        self._muster_until = exchange.now + MUSTER

        self._shares: dict[str, tuple[int, Share]] = {}
        self._running: dict[str, PlannedFlow] = {}
        # Each ended flow, and the first version of its owner's share that lacks it.
        self._leaving: dict[str, tuple[PlannedFlow, int]] = {}
        self._evicted: dict[str, Join] = {}
        self._planned_at = -inf
        self._plan_at = inf
        self._roll_call_at = exchange.now + ROLL_CALL
        self._verdict_at = inf

    @property
    def deadline(self) -> float:
        return min(self._plan_at, self._roll_call_at, self._verdict_at, self._playback.deadline)

    @property
    def missing(self) -> list[str]:
        """The scenario's hosts that are not members."""
        return sorted(self._expected - self.roster.members.keys())

    @property
    def is_planned(self) -> bool:
        """Whether every host of the scenario has been sent its share of the latest plan."""
        return self._plan_at == inf and bool(self._shares) and not self.missing

    def version_of(self, name: str) -> int:
        return self._shares[name][0]

    def begin(self, elapsed: float = 0.0) -> None:
        """Starts the scenario's clock."""
        self._playback.began_at = self._exchange.now - elapsed
        for name in self.roster.members:
            self._tell_time(name)

    def receive(self, sender: str, message: Message) -> None:
        if type(message) is Join:
            self._admit(sender, message)
        elif type(message) is Suspicion:
            self.roster.note_suspicion(sender, message.host, message.silent)
            self._verdict_at = min(self._verdict_at, self._exchange.now + PROBE_INTERVAL)
        elif type(message) is Adopted:
            self._note_adoption(sender, message.version)

    def run_timers(self) -> None:
        now = self._exchange.now
        if self._playback.advance(now):
            self._replan()
        if self._roll_call_at <= now:
            self._roll_call_at, self._verdict_at = now + ROLL_CALL, now
            self.roster.doubt_the_quiet()
            self._readmit()
        if self._verdict_at <= now:
            for name in self.roster.verdicts():
                self._evict(name)
            self._verdict_at = now + PROBE_INTERVAL if self.roster.has_doubts else inf
        if self._plan_at <= now:
            self._plan_at, self._planned_at = inf, now
            self._plan()

    def _admit(self, name: str, join: Join) -> None:
        if name not in self.roster.members:
            log.info("%s joined", name)
            if self._expected and name not in self._expected and name != self._exchange.name:
                log.warning("%s is not in the scenario%s", name, suggestion(name, self.missing))
        self._evicted.pop(name, None)
        is_news = self.roster.admit(name, join, self._contact(name, join))
        is_complete = len(self.roster.members) >= len(self._expected) and not self.missing
        if is_complete:
            self._muster_until = -inf
        if self._playback.began_at is not None:
            self._tell_time(name)
        elif join.clock is not None or (is_complete and not self._held):
            self.begin(join.clock or 0.0)
        if is_news:
            self._replan()

    def _contact(self, name: str, join: Join) -> Contact:
        peer = self._exchange.peers.get(name)
        if join.host is not None or peer is None or peer.address is None:
            return Contact(join.host, join.port)
        seen = Endpoint(peer.address.host, join.port)
        return Contact(None if seen.is_loopback else seen.host, join.port)

    def _tell_time(self, name: str) -> None:
        if self._playback.has_events and self._playback.began_at is not None:
            self._exchange.post(name, Clock(self._exchange.now - self._playback.began_at))

    def _evict(self, name: str) -> None:
        log.warning("%s is gone: neither the coordinator nor its partners can reach it", name)
        self._evicted[name] = self.roster.members[name].join
        self.roster.remove(name)
        self._replan()

    def _readmit(self) -> None:
        """A host that was only cut off keeps its session, and so does not join again by itself."""
        for name, join in list(self._evicted.items()):
            if name not in self._exchange.peers:
                del self._evicted[name]
            elif self._exchange.confirmed_at(name) > self._exchange.now - ROLL_CALL:
                self._admit(name, join)

    def _note_adoption(self, name: str, version: int) -> None:
        if name in self._shares and version <= self._shares[name][0]:
            for flow_name, (flow, dropped_in) in list(self._leaving.items()):
                if self._assigner.owner(flow) == name and dropped_in <= version:
                    del self._leaving[flow_name]
                    self._replan()

    def _replan(self) -> None:
        gap = PLAN_GAP + PLAN_GAP_PER_MEMBER * len(self.roster.members)
        self._plan_at = min(
            self._plan_at, max(self._exchange.now, self._planned_at + gap, self._muster_until)
        )

    def _plan(self) -> None:
        members = self.roster.members
        version = self._exchange.serial()
        present = self._playback.situation.present_flows(self.missing)
        running = {name: self._flows[name] for name in present}
        ended = {name: (flow, version) for name, flow in self._running.items()} | self._leaving
        self._running = running
        self._leaving = {
            name: (flow, dropped_in)
            for name, (flow, dropped_in) in ended.items()
            if name not in running and self._assigner.owner(flow) in members
        }
        leaving = {name: flow for name, (flow, _) in self._leaving.items()}
        layout = Layout(self._capacities(), self._flows, present, leaving)
        shares = self._assigner.shares(layout, {name: member.contact for name, member in members.items()})
        sent, self._shares = self._shares, {}
        for name, share in shares.items():
            members[name].partners = share.contacts
            if name in sent and sent[name][1] == share:
                self._shares[name] = sent[name]
                continue
            self._shares[name] = (version, share)
            for part in split_share(share, version):
                self._exchange.post(name, part)

    def _capacities(self) -> dict[str, float]:
        capacities = {name: rate / MEGABIT for name, rate in self._playback.situation.capacities.items()}
        for name, member in self.roster.members.items():
            for link, limit in (
                (uplink_of(name), member.join.uplink),
                (downlink_of(name), member.join.downlink),
            ):
                if limit is not None:
                    capacities[link] = min(limit, capacities.get(link, inf))
        return capacities
