"""Decides, at the coordinator, which members are gone.

A host is gone only if the coordinator and all the hosts that work with it agree, so one host with a bad
connection cannot evict others.
"""

from collections.abc import Collection, Mapping
from heapq import nlargest
from math import inf
from typing import Protocol

from overlayd.session.exchange import Exchange
from overlayd.session.peer import SILENT_RETRY
from overlayd.wire.profile import Profile

# Members call in at this interval; between calls the coordinator relies on their partners.
CHECK_IN = 2.0
OVERDUE = 2.5 * CHECK_IN
PROBE_INTERVAL = 0.05
PROBE_TIMEOUT = 0.3
CONTROLS = 3
_AS_CONTROL = object()


class Monitored(Protocol):
    partners: Collection[str]
    suspects: set[str]
    profile: Profile


class FailureDetector:
    def __init__(self, exchange: Exchange, members: Mapping[str, Monitored]) -> None:
        self._members = members
        self._exchange = exchange
        # Since when the coordinator has been asking a host whether it is there.
        self._probed_since: dict[str, float] = {}
        self._controls: list[str] = []
        self._paused_until = -inf

    @property
    def is_probing(self) -> bool:
        return bool(self._probed_since or self._controls)

    def probe_the_quiet(self) -> None:
        now, heard_at = self._exchange.now, self._exchange.heard_at
        for name, member in self._members.items():
            if heard_at(name) < now - OVERDUE:
                self.probe(name)
            for suspect in sorted(member.suspects.intersection(member.partners)):
                self.probe(suspect)

    def failed(self) -> list[str]:
        """The members that are gone."""
        for name, since in list(self._probed_since.items()):
            if (
                self._exchange.heard_at(name) > since
                and self._exchange.confirmed_at(name) >= since - PROBE_TIMEOUT
            ):
                self.clear(name)
        unreachable = [name for name in self._probed_since if self.is_unreachable(name)]
        gone = [name for name in unreachable if self._is_unreachable_for_all(name)]
        now, controls = self._exchange.now, self._probe_controls()
        if gone and all(self._is_overdue(name) for name in controls) and self._has_much_to_lose():
            # More likely the coordinator's own connection has failed. All get time to answer when it is back.
            self._paused_until = now + self._exchange.stretch(SILENT_RETRY + PROBE_TIMEOUT, 3, controls)
        return gone if now >= self._paused_until else []

    def _has_much_to_lose(self) -> bool:
        """Whether two other hosts could still be working together."""
        others = (member for name, member in self._members.items() if name != self._exchange.name)
        return sum(not member.profile.leaving for member in others) >= 2

    def _probe_controls(self) -> list[str]:
        """While any are being probed, a few other members show whether the coordinator can reach anyone."""
        exchange, previous = self._exchange, self._controls
        others = (name for name in self._members if name != exchange.name and name not in self._probed_since)
        self._controls = nlargest(CONTROLS, others, exchange.heard_at) if self._probed_since else []
        for name in previous:
            exchange.unwatch(name, _AS_CONTROL)
        for name in self._controls:
            exchange.watch(name, _AS_CONTROL, PROBE_INTERVAL)
        return self._controls

    def _is_overdue(self, name: str) -> bool:
        return self._exchange.heard_at(name) < self._exchange.now - self._patience(name)

    def _patience(self, name: str) -> float:
        return PROBE_TIMEOUT + 4 * self._exchange.expected_round_trip(name)

    def _is_unreachable_for_all(self, name: str) -> bool:
        partners = [partner for partner in self._members[name].partners if partner in self._members]
        vouching = [partner for partner in partners if name not in self._members[partner].suspects]
        for partner in vouching:
            self.probe(partner)
        return all(self.is_unreachable(partner) for partner in vouching)

    def is_unreachable(self, name: str) -> bool:
        since = self._probed_since.get(name)
        return since is not None and self._exchange.now >= since + self._patience(name)

    def probe(self, name: str) -> None:
        if name not in self._probed_since and name in self._members and name != self._exchange.name:
            self._probed_since[name] = self._exchange.now
            self._exchange.watch(name, self, PROBE_INTERVAL)

    def clear(self, name: str) -> None:
        if self._probed_since.pop(name, None) is not None:
            self._exchange.unwatch(name, self)
