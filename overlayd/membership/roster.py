"""The coordinator's list of members, and its verdicts on which of them are gone.

A host is gone only if the coordinator and all the hosts that work with it agree, so one host with a bad
connection cannot evict others.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from heapq import nlargest
from math import inf

from overlayd.wire.exchange import Exchange
from overlayd.wire.messages import Join
from overlayd.wire.peer import SILENT_RETRY
from overlayd.wire.share import Contact

# Members call in at this interval; between calls the coordinator relies on their partners.
CHECK_IN = 2.0
OVERDUE = 2.5 * CHECK_IN
PROBE_INTERVAL = 0.05
HEARING = 0.3
CONTROLS = 3
_AS_CONTROL = object()


@dataclass(slots=True)
class Member:
    join: Join
    contact: Contact
    partners: Collection[str] = ()
    suspects: set[str] = field(default_factory=set)


class Roster:
    def __init__(self, exchange: Exchange) -> None:
        self.members: dict[str, Member] = {}
        self._exchange = exchange
        # Since when the coordinator has been asking a host whether it is there.
        self._doubted: dict[str, float] = {}
        self._controls: list[str] = []
        self._adjourned_until = -inf

    @property
    def has_doubts(self) -> bool:
        return bool(self._doubted or self._controls)

    def admit(self, name: str, join: Join, contact: Contact) -> bool:
        """Says whether this changes anything that a plan depends on."""
        member = self.members.get(name)
        if member is None:
            self.members[name] = Member(join, contact)
            return True
        before = (member.join._replace(clock=None), member.contact)
        member.join, member.contact = join, contact
        return before != (join._replace(clock=None), contact)

    def remove(self, name: str) -> None:
        del self.members[name]
        self._acquit(name)

    def note_suspicion(self, witness: str, name: str, silent: bool) -> None:
        member = self.members.get(witness)
        if member is None:
            return
        if not silent:
            member.suspects.discard(name)
        elif name in self.members:
            member.suspects.add(name)
            self._doubt(name)

    def doubt_the_quiet(self) -> None:
        now, heard_at = self._exchange.now, self._exchange.heard_at
        for name, member in self.members.items():
            if heard_at(name) < now - OVERDUE:
                self._doubt(name)
            member.suspects.intersection_update(member.partners)
            for suspect in sorted(member.suspects):
                self._doubt(suspect)

    def verdicts(self) -> list[str]:
        """The members that are gone."""
        for name, since in list(self._doubted.items()):
            if self._exchange.heard_at(name) > since and self._exchange.confirmed_at(name) >= since - HEARING:
                self._acquit(name)
        unreachable = [name for name in self._doubted if self._is_unreachable(name)]
        gone = [name for name in unreachable if self._is_abandoned(name)]
        now, controls = self._exchange.now, self._probe_controls()
        if gone and len(self.members) > 2 and all(self._is_overdue(name) for name in controls):
            # More likely the coordinator's own connection has failed. Let all be heard when it is back.
            self._adjourned_until = now + SILENT_RETRY + HEARING
        return gone if now >= self._adjourned_until else []

    def _probe_controls(self) -> list[str]:
        """While there are doubts, a few other members show whether the coordinator can reach anyone."""
        exchange, previous = self._exchange, self._controls
        others = (name for name in self.members if name != exchange.name and name not in self._doubted)
        self._controls = nlargest(CONTROLS, others, exchange.heard_at) if self._doubted else []
        for name in previous:
            exchange.unwatch(name, _AS_CONTROL)
        for name in self._controls:
            exchange.watch(name, _AS_CONTROL, PROBE_INTERVAL)
        return self._controls

    def _is_overdue(self, name: str) -> bool:
        return self._exchange.heard_at(name) < self._exchange.now - self._patience(name)

    def _patience(self, name: str) -> float:
        peer = self._exchange.peers.get(name)
        return HEARING + (4 * peer.round_trip.smoothed if peer else 0.0)

    def _is_abandoned(self, name: str) -> bool:
        partners = [partner for partner in self.members[name].partners if partner in self.members]
        vouching = [partner for partner in partners if name not in self.members[partner].suspects]
        for partner in vouching:
            self._doubt(partner)
        return all(self._is_unreachable(partner) for partner in vouching)

    def _is_unreachable(self, name: str) -> bool:
        return name in self._doubted and self._exchange.now >= self._doubted[name] + self._patience(name)

    def _doubt(self, name: str) -> None:
        if name not in self._doubted and name in self.members and name != self._exchange.name:
            self._doubted[name] = self._exchange.now
            self._exchange.watch(name, self, PROBE_INTERVAL)

    def _acquit(self, name: str) -> None:
        if self._doubted.pop(name, None) is not None:
            self._exchange.unwatch(name, self)
