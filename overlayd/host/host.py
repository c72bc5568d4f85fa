"""One host, without sockets or a clock.

A driver passes in datagrams and the time, sends what `transmit` returns, calls `after_send`, and calls
`advance` again no later than `deadline`.
"""

from collections.abc import Sequence
from math import inf
from typing import TypeVar

from overlayd.cluster.coordinator import Coordinator
from overlayd.cluster.member import Member
from overlayd.cluster.rejoin import LONG_PAUSE, Rejoin
from overlayd.config.quantities import MEGABIT
from overlayd.host.kind import Part, Ports, TrafficKind
from overlayd.host.settings import HostSettings
from overlayd.host.status_reporter import StatusReporter
from overlayd.measurement.measurer import Measurer
from overlayd.measurement.routes.tracer import Tracer
from overlayd.pricing.controller import Controller
from overlayd.session.exchange import Datagram, Exchange, News
from overlayd.session.handshake import RandomBytes
from overlayd.session.peer import Address
from overlayd.transport.transport import Transport
from overlayd.wire.codec import register_messages
from overlayd.wire.errors import Rejected
from overlayd.wire.messages import AskDigest, Join, MeasureMessage, MembershipMessage, Message, OverviewPart
from overlayd.wire.profile import Listener
from overlayd.wire.routes import Reached
from overlayd.wire.share import Share

_Part = TypeVar("_Part", bound=Part)


def _limits(settings: HostSettings) -> tuple[float | None, float | None]:
    return settings.uplink and settings.uplink / MEGABIT, settings.downlink and settings.downlink / MEGABIT


class Host:
    def __init__(
        self,
        settings: HostSettings,
        kinds: Sequence[TrafficKind],
        random_bytes: RandomBytes,
        now: float,
        held: bool = False,
    ) -> None:
        """A `held` host joins and takes its share, but acts on it only after `release`."""
        self.name, self.kinds = settings.name, kinds
        exchange = Exchange(settings.name, settings.keys, not settings.join, random_bytes, settings.tcp)
        self.exchange, exchange.now = exchange, now
        self.controller = Controller(exchange)
        planners, config = {kind.name: kind.planner for kind in kinds}, settings.coordinator_config
        self.coordinator = (
            None if settings.join else Coordinator(exchange, config, planners, settings.tcp, held)
        )
        join = Join(settings.advertised_host, settings.advertised_port, *_limits(settings), None)
        self.member = Member(exchange, join, settings.join, settings.tcp)
        if http := settings.http:
            self.member.declare(http=Listener(None if http.is_wildcard else http.host, http.port))
        self._rejoin = Rejoin(exchange, self.member, self.controller)
        self.transport = Transport(exchange)
        self.measurer = Measurer(exchange, self.controller, self.transport)
        self.tracer = Tracer(exchange, random_bytes, self.member.tell)
        ports = Ports(exchange, self.member, self.controller, self.transport, self.measurer, self.tracer)
        self.parts = {kind.name: kind.part(ports) for kind in kinds}
        self._parts = self._active = list(self.parts.values())
        self._listeners = {message: part for part in self._parts for message in part.messages}
        self.status_reporter = StatusReporter(ports, [(kind.status, self.parts[kind.name]) for kind in kinds])
        self.deadline = now
        self._held = held
        for kind in kinds:
            register_messages(kind.messages)
            self.parts[kind.name].configure(settings)

    def part(self, kind: type[_Part]) -> _Part:
        return next(part for part in self._parts if isinstance(part, kind))

    @property
    def is_behind(self) -> bool:
        """Whether more data is due than one turn has taken."""
        return self.deadline <= self.exchange.now and any(part.is_behind for part in self._active)

    @property
    def slack(self) -> float:
        """How long the driver may leave the host alone after a turn. Fewer turns take less CPU."""
        return min([part.slack for part in self._active]) if self._active else 0.0

    @property
    def has_left(self) -> bool:
        """Whether there is nothing left to wait for, after `leave`."""
        member, is_needed = self.member, any(part.is_needed for part in self._parts)
        return member.profile.leaving and (not member.is_in_touch or (member.is_heard and not is_needed))

    def why_not_ready(self) -> str | None:
        """A host is ready once it has its share of the overlay."""
        if self.member.share is not None:
            return None
        return self.member.obstacle() or "waiting for the coordinator's first plan"

    def reconfigure(self, settings: HostSettings) -> None:
        """Names and addresses stay as they were."""
        self.exchange.use_keys(settings.keys)
        self.member.set_limits(*_limits(settings))
        for part in self._parts:
            part.configure(settings)
        if self.coordinator is not None:
            self.coordinator.reconfigure(settings.coordinator_config)

    def release(self) -> None:
        self._held = False
        if self.coordinator is not None:
            self.coordinator.begin()
        if self.member.share is not None:
            self._adopt(self.member.share)

    def leave(self) -> None:
        """Asks to be relieved of all roles."""
        self.member.leave(max([part.leave() for part in self._parts], default=0.0))

    def advance(self, now: float) -> None:
        """Sets the time and runs the timers that are due. Leases lapse here, before any news renews them."""
        pause, self.exchange.now = now - self.exchange.now, now
        if now < self.deadline:
            return
        if pause > LONG_PAUSE:
            self._rejoin.note_pause(pause)
        elif self._rejoin.deadline <= now:
            self._rejoin.end()
        self.controller.run_timers()
        self.exchange.run_timers()
        self._dispatch()
        if self.coordinator is not None:
            self.coordinator.run_timers()

    def note_suspension(self, length: float) -> None:
        """The machine has slept, which its clock does not show. Call it after `advance`."""
        self._rejoin.note_pause(length)

    def receive(self, datagram: bytes, source: Address) -> bool:
        """Says whether the datagram was authentic and new."""
        is_accepted = self.exchange.receive(datagram, source)
        if self.exchange.arrivals:
            self._dispatch()
        return is_accepted

    def receive_all(self, datagrams: list[bytes], source: Address, arrived_at: float | None = None) -> bool:
        """The same as `receive` for each, but faster. Says whether any was authentic and new.

        With `arrived_at`, time that they waited to be read is not taken for a queue in the network.
        """
        self.transport.arrived_at = self.exchange.now if arrived_at is None else arrived_at
        done, is_accepted = 0, False
        while done < len(datagrams):
            sender, packets = self.exchange.open_data(datagrams, done, source)
            if packets:
                self.transport.receive_packets(sender, packets)
            is_accepted |= bool(packets) or self.receive(datagrams[done], source)
            done += len(packets) or 1
        return is_accepted

    def transmit(self) -> list[Datagram]:
        """Acts on all that has come in, and returns what is to be sent."""
        self.measurer.act()
        self._settle()
        self._active = []
        for part in self._parts:
            if not part.is_idle:
                self._active.append(part)
                part.act()
        self.member.act()
        self.tracer.act()
        self._settle()
        datagrams = self.exchange.transmit()
        self.deadline = min(
            self.exchange.deadline,
            self.controller.deadline,
            self.member.deadline,
            self._rejoin.deadline,
            self.measurer.deadline,
            self.tracer.deadline,
            self.coordinator.deadline if self.coordinator else inf,
        )
        return datagrams

    def after_send(self) -> None:
        """Call it once what `transmit` returned has been sent."""
        for part in self._active:
            part.after_send()
            self.deadline = min(self.deadline, part.deadline)

    def _settle(self) -> None:
        while self.exchange.arrivals or self.controller.agenda.due:
            self._dispatch()
            self.controller.act()

    def _adopt(self, share: Share) -> None:
        parts = self._active = self._parts
        self.controller.adopt(share, lambda: [role for part in parts for role in part.roles(share)])
        self._rejoin.adopt(share)
        self.transport.adopt(share, [carrier for part in parts for carrier in part.adopt(share)])
        self.measurer.adopt(
            share, dict(item for part in parts for item in part.measured_flows(share).items())
        )
        self.tracer.adopt(self.transport)

    def _dispatch(self) -> None:
        arrivals = self.exchange.arrivals
        while arrivals:
            sender, arrival = arrivals.popleft()
            if isinstance(arrival, News):
                self.member.hear_of(sender, arrival)
                if arrival is News.ANSWERING:
                    self._rejoin.note_answer(sender)
                self.controller.recheck()
                self.transport.recheck()
                self.tracer.recheck()
                for part in self._parts:
                    part.recheck()
            elif type(arrival) is Reached:
                self.tracer.receive(sender, arrival)
            elif isinstance(arrival, MeasureMessage):
                self.measurer.receive(sender, arrival)
            elif listener := self._listeners.get(type(arrival)):
                listener.receive(sender, arrival)
            elif self.coordinator is not None and type(arrival) in self.coordinator.listeners:
                self.coordinator.receive(sender, arrival)
            elif not isinstance(arrival, MembershipMessage):
                self.controller.receive(sender, arrival)
                if self.transport.outgoing:
                    self.transport.receive(sender, arrival)
            else:
                try:
                    self._take_membership_message(sender, arrival)
                except Rejected as rejection:
                    # A document shows its faults only once its last part has come.
                    self.exchange.rejected[rejection.reason] += 1

    def _take_membership_message(self, sender: str, message: Message) -> None:
        if isinstance(message, AskDigest | OverviewPart):
            if sender == self.exchange.coordinator:
                self.status_reporter.receive(message)
        elif share := self.member.receive(sender, message):
            if not self._held:
                self._adopt(share)
        elif self.coordinator is not None:
            self.coordinator.receive(sender, message)
