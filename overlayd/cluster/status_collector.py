"""Collects every member's digest when someone is looking. Until then, none is sent."""

from collections.abc import Collection
from math import inf
from typing import Literal

from overlayd.cluster.planner import Planner
from overlayd.cluster.roster import Roster
from overlayd.session.exchange import Exchange
from overlayd.wire.digest import DIGEST, OVERVIEW, Digest, Overview
from overlayd.wire.document import Assembly, split
from overlayd.wire.messages import AskDigest, DigestPart, OverviewPart

# However many people look, members are asked no more often than this.
GAP = 0.4
GAP_PER_MEMBER = 0.002
PATIENCE = 0.5
MAX_ASKERS = 16


class StatusCollector:
    def __init__(self, exchange: Exchange, roster: Roster, planners: Collection[Planner]) -> None:
        self.deadline = inf
        self._exchange = exchange
        self._roster = roster
        self._planners = planners
        self._askers: dict[str, None] = {}
        self._round = 0
        self._began_at = -inf
        self._awaited: dict[str, Assembly[Digest]] = {}
        self._digests: dict[str, Digest] = {}

    def ask(self, asker: str) -> None:
        if len(self._askers) < MAX_ASKERS:
            self._askers[asker] = None
        if not self._round:
            gap = GAP + GAP_PER_MEMBER * len(self._roster.members)
            self.deadline = max(self._exchange.now, self._began_at + gap)

    def receive(self, sender: str, part: DigestPart) -> None:
        digest = self._awaited[sender].add(part) if sender in self._awaited else None
        if digest is not None and digest.round == self._round:
            self._digests[sender] = digest
            del self._awaited[sender]
            if not self._awaited:
                self.deadline = self._exchange.now

    def run_timers(self) -> None:
        if self._exchange.now < self.deadline:
            return
        if self._round:
            self._conclude()
        else:
            self._begin()

    def _begin(self) -> None:
        exchange, members = self._exchange, self._roster.members
        self._round, self._began_at = exchange.serial(), exchange.now
        self._awaited = {name: Assembly(DIGEST) for name in members}
        for name in members:
            exchange.post(name, AskDigest(self._round))
        self.deadline = (
            exchange.now + PATIENCE + 2 * max(map(exchange.expected_round_trip, members), default=0.0)
        )

    def _conclude(self) -> None:
        hosts = {name: self._status(name) for name in [*self._roster.members, *self._roster.lost]}
        overview = Overview(hosts, self._digests, {})
        for planner in self._planners:
            planner.add_overview(overview)
        parts = split(OverviewPart, OVERVIEW, overview, self._round)
        for asker in self._askers:
            for part in parts:
                self._exchange.post(asker, part)
        for name in self._awaited:
            self._exchange.retract(name, AskDigest(self._round))
        self._askers, self._awaited, self._digests = {}, {}, {}
        self._round, self.deadline = 0, inf

    def _status(self, name: str) -> Literal["up", "silent", "leaving", "lost"]:
        member = self._roster.members.get(name)
        if member is None:
            return "lost"
        return "leaving" if member.profile.leaving else "silent" if name in self._awaited else "up"
