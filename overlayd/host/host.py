"""One host, without sockets or a clock.

A driver passes in datagrams and the time, sends what `transmit` returns, calls `serve_consumers`, and calls
`advance` again no later than `deadline`.
"""

from math import inf

from overlayd.cluster.coordinator import Coordinator
from overlayd.cluster.member import Member
from overlayd.cluster.rejoin import LONG_PAUSE, Rejoin
from overlayd.config.quantities import MEGABIT
from overlayd.host.settings import HostSettings
from overlayd.host.status_reporter import StatusReporter
from overlayd.measurement.measurer import Measurer
from overlayd.measurement.tracer import Tracer
from overlayd.meshes.pricing.allocation import MeshAllocation
from overlayd.meshes.transfers import Transfers
from overlayd.pricing.controller import Controller
from overlayd.session.exchange import Datagram, Exchange, News
from overlayd.session.handshake import RandomBytes
from overlayd.session.peer import Address
from overlayd.streams.part import Streams
from overlayd.topics.data.broker import Broker
from overlayd.topics.pricing.allocation import TopicAllocation
from overlayd.transport.transport import Relay
from overlayd.wire.errors import Rejected
from overlayd.wire.messages import AskDigest, Join, MeasureMessage, MembershipMessage, Message, OverviewPart
from overlayd.wire.messages.broker import BrokerMessage
from overlayd.wire.messages.transfers import TransferMessage
from overlayd.wire.routes import Reached
from overlayd.wire.share import Share


def _limits(settings: HostSettings) -> tuple[float | None, float | None]:
    return settings.uplink and settings.uplink / MEGABIT, settings.downlink and settings.downlink / MEGABIT


class Host:
    def __init__(
        self, settings: HostSettings, random_bytes: RandomBytes, now: float, held: bool = False
    ) -> None:
        """A `held` host joins and takes its share, but acts on it only after `release`."""
        self.name = settings.name
        self.exchange = Exchange(settings.name, settings.keys, not settings.join, random_bytes, settings.tcp)
        self.exchange.now = now
        self.controller = Controller(self.exchange)
        self.coordinator = (
            None
            if settings.join
            else Coordinator(self.exchange, settings.coordinator_config, settings.tcp, held)
        )
        join = Join(settings.advertised_host, settings.advertised_port, *_limits(settings), None)
        self.member = Member(self.exchange, join, settings.join, settings.tcp)
        self._comeback = Rejoin(self.exchange, self.member, self.controller)
        self.relay = Relay(self.exchange)
        self.streams = Streams(self.exchange, self.member, self.controller, self.relay, settings)
        self.topics = TopicAllocation(self.exchange, self.member, self.controller, self.relay)
        self.broker = Broker(self.topics, self.exchange)
        self.meshes = MeshAllocation(self.name, self.member, self.controller, self.relay)
        self.transfers = Transfers(self.exchange, self.meshes)
        self.status_reporter = StatusReporter(self.exchange, self.member, self.controller, self.relay)
        self.measurer = Measurer(self.exchange, self.controller, self.relay)
        self.tracer = Tracer(self.exchange, random_bytes, self.member.tell)
        self.deadline = now
        self._held = held

    def why_not_ready(self) -> str | None:
        """A host is ready once it has its share of the overlay."""
        if self.member.share is not None:
            return None
        return self.member.obstacle() or "waiting for the coordinator's first plan"

    def reconfigure(self, settings: HostSettings) -> None:
        """Takes the keys, limits and charter from `settings`. Names and addresses stay as they were."""
        self.exchange.use_keys(settings.keys)
        self.member.set_limits(*_limits(settings))
        self.streams.limit_children(settings.max_children)
        if self.coordinator is not None:
            self.coordinator.reconfigure(settings.coordinator_config)

    def release(self) -> None:
        self._held = False
        if self.coordinator is not None:
            self.coordinator.begin()
        if self.member.share is not None:
            self._adopt(self.member.share)

    def advance(self, now: float) -> None:
        """Sets the time and runs the timers that are due. Leases lapse here, before any news renews them."""
        pause, self.exchange.now = now - self.exchange.now, now
        if now < self.deadline:
            return
        if pause > LONG_PAUSE:
            self._comeback.note_pause(pause)
        elif self._comeback.deadline <= now:
            self._comeback.end()
        self.controller.run_timers()
        self.exchange.run_timers()
        self._dispatch()
        if self.coordinator is not None:
            self.coordinator.run_timers()

    def note_suspension(self, length: float) -> None:
        """The machine has slept, which its clock does not show. Call it after `advance`."""
        self._comeback.note_pause(length)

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
        self.relay.arrived_at = self.exchange.now if arrived_at is None else arrived_at
        done, is_accepted = 0, False
        while done < len(datagrams):
            sender, packets = self.exchange.open_data(datagrams, done, source)
            if packets:
                self.relay.receive_packets(sender, packets)
            is_accepted |= bool(packets) or self.receive(datagrams[done], source)
            done += len(packets) or 1
        return is_accepted

    def transmit(self) -> list[Datagram]:
        """Acts on all that has come in, and returns what is to be sent."""
        self.measurer.act()
        self._settle()
        self.topics.act()
        self.broker.act()
        self.meshes.act()
        self.transfers.act()
        self.relay.act()
        self.transfers.collect()
        self.streams.act()
        self.member.act()
        self.tracer.act()
        self._settle()
        datagrams = self.exchange.transmit()
        self.deadline = min(
            self.exchange.deadline,
            self.controller.deadline,
            self.member.deadline,
            self._comeback.deadline,
            self.relay.deadline,
            self.meshes.deadline,
            self.transfers.deadline,
            self.streams.deadline,
            self.measurer.deadline,
            self.tracer.deadline,
            self.coordinator.deadline if self.coordinator else inf,
        )
        return datagrams

    def serve_consumers(self) -> None:
        """Call it once what `transmit` returned has been sent."""
        self.broker.serve()
        self.deadline = min(self.deadline, self.broker.deadline)

    def _settle(self) -> None:
        self._dispatch()
        while self.controller.act():
            self._dispatch()

    def _adopt(self, share: Share) -> None:
        self.controller.adopt(share)
        self._comeback.adopt(share)
        self.relay.adopt(share)
        self.streams.adopt(share)
        self.topics.adopt(share)
        self.broker.adopt()
        self.meshes.adopt(share)
        self.measurer.adopt(share)
        self.tracer.adopt(share)

    def _dispatch(self) -> None:
        arrivals = self.exchange.arrivals
        while arrivals:
            sender, arrival = arrivals.popleft()
            if isinstance(arrival, News):
                self.member.hear_of(sender, arrival)
                if arrival is News.ANSWERING:
                    self._comeback.note_answer(sender)
                self.controller.recheck()
                self.relay.recheck()
                self.tracer.recheck()
                self.broker.recheck()
            elif type(arrival) is Reached:
                self.tracer.receive(sender, arrival)
            elif isinstance(arrival, MeasureMessage):
                self.measurer.receive(sender, arrival)
            elif isinstance(arrival, TransferMessage):
                self.transfers.receive(sender, arrival)
            elif isinstance(arrival, BrokerMessage):
                self.broker.receive(sender, arrival)
            elif not isinstance(arrival, MembershipMessage):
                self.controller.receive(sender, arrival)
                if self.relay.streams or self.relay.branches.outgoing or self.relay.meshes:
                    self.relay.receive(sender, arrival)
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
