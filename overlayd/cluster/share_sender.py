"""Sends members their shares, and keeps ended flows on their links until their owners have let go."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

from overlayd.cluster.layout import Traffic
from overlayd.session.exchange import Exchange
from overlayd.wire.document import split
from overlayd.wire.messages import SharePart
from overlayd.wire.share import SHARE, Share


class ShareSender:
    def __init__(self, exchange: Exchange, owner_of: Callable[[Traffic], str]) -> None:
        # Each member's latest share, and its version.
        self.sent: dict[str, tuple[int, Share]] = {}
        self._exchange = exchange
        self._owner_of = owner_of
        self._version = 0
        self._running: Mapping[str, Traffic] = {}
        # Each ended flow, and the first version of its owner's share that lacks it.
        self._leaving: dict[str, tuple[Traffic, int]] = {}

    def begin_plan(self, running: Mapping[str, Traffic], members: Collection[str]) -> dict[str, Traffic]:
        """The flows that are leaving, now that these are the ones to run."""
        self._version = self._exchange.serial()
        ended = {name: (flow, self._version) for name, flow in self._running.items()} | self._leaving
        self._running = running
        self._leaving = {
            name: (flow, dropped_in)
            for name, (flow, dropped_in) in ended.items()
            if name not in running and self._owner_of(flow) in members
        }
        return {name: flow for name, (flow, _) in self._leaving.items()}

    def send(self, shares: Mapping[str, Share]) -> None:
        before, self.sent = self.sent, {}
        for name, share in shares.items():
            if name in before and before[name][1] == share:
                self.sent[name] = before[name]
            else:
                self._post(name, self._version, share)

    def confirm(self, name: str, comeback: int) -> None:
        """Answers a member that is in the plan and fears that it is not. A new plan would take far longer."""
        if name in self.sent and self.sent[name][1].comeback != comeback:
            self._post(name, self._exchange.serial(), replace(self.sent[name][1], comeback=comeback))

    def note_adoption(self, name: str, version: int) -> bool:
        """Says whether a flow has thereby left for good."""
        if name not in self.sent or version > self.sent[name][0]:
            return False
        released = [
            flow_name
            for flow_name, (flow, dropped_in) in self._leaving.items()
            if dropped_in <= version and self._owner_of(flow) == name
        ]
        for flow_name in released:
            del self._leaving[flow_name]
        return bool(released)

    def _post(self, name: str, version: int, share: Share) -> None:
        self.sent[name] = (version, share)
        for part in split(SharePart, SHARE, share, version):
            self._exchange.post(name, part)
