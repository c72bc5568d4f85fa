"""The coordinator's list of members, and what each has told it."""

import logging
from collections.abc import Collection
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from overlayd.cluster.failure_detector import PROBE_INTERVAL, PROBE_TIMEOUT, FailureDetector
from overlayd.config.address import Endpoint, split_zone
from overlayd.config.quantities import MEGABIT
from overlayd.config.scenario.schema import downlink_of, uplink_of
from overlayd.config.scenario.timeline import Situation
from overlayd.session.exchange import Exchange
from overlayd.wire.document import Assembly
from overlayd.wire.messages import Join, ProfilePart, Suspicion, Usage
from overlayd.wire.profile import PROFILE, Profile
from overlayd.wire.share import Contact, Share

log = logging.getLogger(__name__)

SWEEP_INTERVAL = 0.5
MAX_USAGES = 4096
# Long enough for an alert to fire and be seen.
REMEMBER_LOST_FOR = 900.0
MAX_LOST = 4096


class Refusal(NamedTuple):
    reason: str
    until: float


@dataclass(slots=True)
class Member:
    join: Join
    contact: Contact
    is_coordinator: bool
    profile: Profile = field(default_factory=Profile)
    partners: Collection[str] = ()
    suspects: set[str] = field(default_factory=set)
    usages: dict[str, Usage] = field(default_factory=dict)
    assembly: Assembly[Profile] = field(default_factory=lambda: Assembly(PROFILE))
    # By the section of the profile and the name in it.
    refusals: dict[tuple[str, str], Refusal] = field(default_factory=dict)

    def change_profile(self, profile: Profile) -> None:
        """A refusal stands only for the very request that was refused."""
        old, self.profile = self.profile, profile
        self.refusals = {
            (section, name): refusal
            for (section, name), refusal in self.refusals.items()
            if getattr(profile, section).get(name) == getattr(old, section)[name]
        }

    def assign(self, share: Share) -> None:
        share.comeback = self.join.comeback
        self.partners = share.contacts
        self.suspects.intersection_update(share.contacts)
        self.usages = {flow: usage for flow, usage in self.usages.items() if flow in share.flows}


class Roster:
    def __init__(self, exchange: Exchange) -> None:
        self.members: dict[str, Member] = {}
        # Members that went without leaving, and when.
        self.lost: dict[str, tuple[Member, float]] = {}
        self._exchange = exchange
        self.failure_detector = FailureDetector(exchange, self.members)
        self._evicted: dict[str, tuple[Join, float]] = {}
        self._sweep_at = self.deadline = exchange.now + SWEEP_INTERVAL

    def contact_of(self, name: str, join: Join) -> Contact:
        peer = self._exchange.peers.get(name)
        if join.host is not None or peer is None or peer.address is None:
            return Contact((join.host and split_zone(join.host)[0]) or None, join.port)
        seen = Endpoint(split_zone(peer.address.host)[0], join.port)
        return Contact(None if seen.is_loopback else seen.host, join.port)

    def seen_at(self, name: str) -> str | None:
        """Where the host's datagrams come from, unless that is this machine."""
        return self.contact_of(name, self.members[name].join._replace(host=None)).host

    def capacities(self, situation: Situation) -> dict[str, float]:
        """In Mbit/s. Where the scenario and a host both give a limit, the smaller counts."""
        capacities = {name: rate / MEGABIT for name, rate in situation.capacities.items()}
        for name, member in self.members.items():
            join = member.join
            for link, limit in ((uplink_of(name), join.uplink), (downlink_of(name), join.downlink)):
                if limit is not None:
                    capacities[link] = min(limit, capacities.get(link, inf))
        return capacities

    def admit(self, name: str, join: Join, contact: Contact) -> bool:
        """Says whether this changes anything that a plan depends on."""
        self._evicted.pop(name, None)
        self.lost.pop(name, None)
        member = self.members.get(name)
        if member is None:
            self.members[name] = Member(join, contact, name == self._exchange.name)
            return True
        before = (member.join.uplink, member.join.downlink, member.contact)
        if join.comeback != member.join.comeback:
            # It is about to be told that it may send, so an eviction needs new probes.
            self.failure_detector.clear(name)
        member.join, member.contact = join, contact
        # A host that has restarted will not take back what it said before; any other says it again.
        member.suspects = {
            said.host for said in self._exchange.heard_from(name) if type(said) is Suspicion and said.silent
        }
        return before != (join.uplink, join.downlink, contact)

    def note_profile(self, name: str, part: ProfilePart) -> bool:
        """Says whether the member's profile has changed."""
        member = self.members[name]
        profile = member.assembly.add(part)
        if profile is None or profile == member.profile:
            return False
        if profile.leaving and not member.profile.leaving:
            log.info("%s is leaving", name)
        member.change_profile(profile)
        return True

    def note_usage(self, name: str, usage: Usage) -> None:
        usages = self.members[name].usages
        if usage.flow in usages or len(usages) < MAX_USAGES:
            usages[usage.flow] = usage

    def note_suspicion(self, reporter: str, name: str, silent: bool) -> None:
        if not silent:
            self.members[reporter].suspects.discard(name)
        elif name in self.members:
            self.members[reporter].suspects.add(name)
            self.failure_detector.probe(name)
            self.deadline = min(self.deadline, self._exchange.now)

    def run_timers(self) -> tuple[list[str], list[tuple[str, Join]]]:
        """The members that have been evicted, and evicted ones that answer again."""
        now = self._exchange.now
        if now < self.deadline:
            return [], []
        back = []
        if self._sweep_at <= now:
            self._sweep_at = now + SWEEP_INTERVAL
            self.failure_detector.probe_the_quiet()
            back = self._returned()
            recent = list(self.lost.items())[-MAX_LOST:]
            self.lost = {name: lost for name, lost in recent if now < lost[1] + REMEMBER_LOST_FOR}
        gone = self.failure_detector.failed()
        for name in gone:
            member = self.members.pop(name)
            self.failure_detector.clear(name)
            self._evicted[name] = (member.join, now)
            if not member.profile.leaving:
                self.lost[name] = (member, now)
                log.warning("%s is gone: neither the coordinator nor its partners can reach it", name)
        self.deadline = now + PROBE_INTERVAL if self.failure_detector.is_probing else self._sweep_at
        return gone, back

    def _returned(self) -> list[tuple[str, Join]]:
        """A host that was only cut off keeps its session, and so does not join again by itself."""
        exchange = self._exchange
        self._evicted = {name: entry for name, entry in self._evicted.items() if name in exchange.peers}
        evicted = self._evicted.items()
        return [
            (name, join) for name, (join, at) in evicted if exchange.confirmed_at(name) > at - PROBE_TIMEOUT
        ]
