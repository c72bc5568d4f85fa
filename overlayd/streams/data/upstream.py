"""Where a host gets a stream from: one flow, or two while it changes parents without losing anything."""

from collections.abc import Mapping
from math import inf

from overlayd.transport.backlog import MAX_BACKLOG_BYTES, UNIT_COST, Unit
from overlayd.transport.incoming import Incoming
from overlayd.transport.packet import RUN_SHIFT
from overlayd.transport.transport import Transport

# With nothing on either path for this long, nothing is left in the old one.
QUIET = 0.3
RECHECK = 0.02


class Upstream:
    def __init__(self, transport: Transport, latency: float) -> None:
        self.flows: dict[str, Incoming] = {}
        # The flow whose units are passed on, and the one that is to take over.
        self.current: Incoming | None = None
        self.deadline = inf
        self._successor: Incoming | None = None
        self._transport, self._exchange = transport, transport.exchange
        self._latency = latency
        self._last_unit = -1
        self._early: list[Unit] = []
        self._early_bytes = 0
        self._early_since = inf
        self._left_over: list[Unit] = []

    @property
    def is_open(self) -> bool:
        """Whether the parent has been heard on the flow."""
        return self.current is not None and self.current.opened_at < inf

    def adopt(self, inbound: Mapping[str, str]) -> None:
        known = self.flows
        self.flows = {
            flow: known.get(flow) or self._transport.open_incoming(flow, sender, self._latency)
            for flow, sender in inbound.items()
        }
        target = next(reversed(self.flows.values()), None)
        if target is not self._successor:
            self._early, self._early_bytes, self._early_since = [], 0, inf
        self._successor = None if target is self.current else target
        if self.current not in self.flows.values():
            self._left_over += self._switch()
        self.deadline = self._exchange.now

    def take(self) -> list[Unit]:
        """The next units, each once and in order."""
        units, self._left_over = self._left_over, []
        for incoming in self.flows.values():
            arrived = incoming.take()
            if incoming is self.current:
                units += self._fresh(arrived)
            elif incoming is self._successor and arrived:
                self._early += arrived
                self._early_bytes += sum(len(unit[2]) + UNIT_COST for unit in arrived)
                self._early_since = min(self._early_since, self._exchange.now)
        if (
            self._successor is not None
            and self.current is not None
            and self._may_switch(self.current, self._successor)
        ):
            units += self._switch()
        self.deadline = min([incoming.deadline for incoming in self.flows.values()], default=inf)
        if self._successor is not None:
            self.deadline = min(self.deadline, self._exchange.now + RECHECK)
        return units

    def _may_switch(self, old: Incoming, new: Incoming) -> bool:
        now = self._exchange.now
        if new.opened_at == inf:
            return False
        if self._exchange.is_silent(old.sender) or self._early_bytes > MAX_BACKLOG_BYTES:
            return True
        if self._early and 0 <= self._last_unit + 1 - self._early[0][0] < 1 << RUN_SHIFT:
            return True
        quiet = self._exchange.stretch(QUIET, 2, [old.sender])
        is_old_done = now > max(old.active_at, new.opened_at) + quiet and old.deadline == inf
        return is_old_done or now > self._early_since + 2 * old.latency

    def _switch(self) -> list[Unit]:
        units = []
        if self.current is not None:
            self.current.give_up()
            units = self._fresh(self.current.take())
        units += self._fresh(self._early)
        self.current, self._successor = self._successor, None
        self._early, self._early_bytes, self._early_since = [], 0, inf
        return units

    def _fresh(self, units: list[Unit]) -> list[Unit]:
        """Without those that the other path has brought. A flow's own units are in order already."""
        if not units:
            return units
        last = self._last_unit
        if units[0][0] <= last and units[0][0] >> RUN_SHIFT == last >> RUN_SHIFT:
            units = [unit for unit in units if unit[0] > last or unit[0] >> RUN_SHIFT != last >> RUN_SHIFT]
        if units:
            self._last_unit = units[-1][0]
        return units
