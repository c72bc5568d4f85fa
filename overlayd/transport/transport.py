"""The ends of all flows of data at one host. Only they pace and repair a hop."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping

from overlayd.config.quantities import MEGABIT
from overlayd.session.exchange import Exchange
from overlayd.transport.backlog import Backlog
from overlayd.transport.incoming import Incoming
from overlayd.transport.outgoing import Outgoing
from overlayd.transport.packet import DATAGRAM_SIZES, HEADER, WHOLE
from overlayd.wire.errors import Reason
from overlayd.wire.messages import (
    AskTrain,
    Fits,
    Gaps,
    Message,
    Open,
    Overhead,
    RandomLoss,
    RelayMessage,
    Reminder,
    Supply,
)
from overlayd.wire.share import Share

BYTES_PER_MEGABIT = MEGABIT / 8
_FROM_RECEIVER = (Open, Gaps, Fits, Reminder, RandomLoss, Overhead)


class Carrier(ABC):
    """Some flows of one kind of traffic. It pushes batches of units into them, and takes batches out."""

    # The transport brings this forward when a flow has news.
    deadline: float
    # Whether its outgoing flows are priced as plain flows, whose owners then set their rates.
    has_plain_flows = False
    # Whether its incoming flows show what their links can take.
    is_measured = False
    # Whether its flows are many and mostly quiet, so that only a busy one is worth a survey of its path.
    is_often_quiet = False

    def measures(self, flow: str) -> bool:
        return self.is_measured

    @abstractmethod
    def ends(self) -> tuple[Mapping[str, Incoming], Mapping[str, Outgoing]]:
        """By the flows' names."""


class Transport:
    def __init__(self, exchange: Exchange) -> None:
        self.exchange = exchange
        # By the flow's name.
        self.incoming: dict[str, tuple[Carrier, Incoming]] = {}
        self.outgoing: dict[str, tuple[Carrier, Outgoing]] = {}
        # When the packets that are being received reached this machine.
        self.arrived_at = 0.0
        self._channels: dict[int, tuple[Carrier, Incoming]] = {}
        self._owned: Collection[str] = ()
        exchange.on_data = lambda sender, packet: self.receive_packets(sender, [packet])

    def open_incoming(self, flow: str, sender: str, latency: float) -> Incoming:
        """It waits up to `latency` for a repair."""
        return Incoming(self.exchange, flow, sender, latency)

    def open_outgoing(self, receiver: str, backlog: Backlog) -> Outgoing:
        return Outgoing(self.exchange, receiver, backlog)

    def adopt(self, share: Share, carriers: Iterable[Carrier]) -> None:
        """Flows that none of the carriers has are closed."""
        had_flows = self.incoming or self.outgoing
        self._owned, self.incoming, self.outgoing = share.flows, {}, {}
        for carrier in carriers:
            incoming, outgoing = carrier.ends()
            self.incoming.update((name, (carrier, flow)) for name, flow in incoming.items())
            self.outgoing.update((name, (carrier, flow)) for name, flow in outgoing.items())
        self._channels = {flow.channel: (carrier, flow) for carrier, flow in self.incoming.values()}
        if had_flows or self.incoming or self.outgoing:
            self.exchange.retain(
                lambda _, said: not isinstance(said, _FROM_RECEIVER) or said.flow in self.incoming
            )
            for sender, message in self.exchange.last_words():
                if isinstance(message, Open | AskTrain | Overhead | Supply):
                    self.receive(sender, message)

    def receive(self, sender: str, message: Message) -> None:
        if not isinstance(message, RelayMessage | Supply) or message.flow not in self.outgoing:
            return
        carrier, outgoing = self.outgoing[message.flow]
        carrier.deadline = self.exchange.now
        if not isinstance(message, Supply):
            if sender == outgoing.receiver:
                outgoing.receive(message)
        elif carrier.has_plain_flows and sender == (
            self.exchange.name if message.flow in self._owned else outgoing.receiver
        ):
            outgoing.set_rate(message.rate * BYTES_PER_MEGABIT)

    def recheck(self) -> None:
        """A host or a connection has become usable, or stopped being so."""
        for carrier, outgoing in self.outgoing.values():
            carrier.deadline = outgoing.deadline = self.exchange.now

    def receive_packets(self, sender: str, packets: list[bytes]) -> None:
        unpack, size, largest = HEADER.unpack_from, HEADER.size, DATAGRAM_SIZES[0]
        sound = [packet for packet in packets if size <= len(packet) <= largest]
        if len(sound) < len(packets):
            self.exchange.rejected[Reason.MALFORMED] += len(packets) - len(sound)
        last_channel, incoming, position = None, None, 0
        while position < len(sound):
            channel, number, unit, kind, flags, _ = unpack(packet := sound[position])
            if channel != last_channel:
                if incoming is not None:
                    incoming.note_arrival(self.arrived_at, *unpack(sound[position - 1])[4:])
                last_channel, incoming = channel, None
                # A flow that has just ended may still have packets on their way.
                if (found := self._channels.get(channel)) and found[1].sender == sender:
                    found[0].deadline, incoming = 0.0, found[1]
            position += 1
            if incoming is not None:
                incoming.accept(number, unit, kind, flags, packet[size:])
                if flags == WHOLE and position < len(sound):
                    position = incoming.accept_in_order(sound, position)
        if incoming is not None:
            incoming.note_arrival(self.arrived_at, *unpack(sound[-1])[4:])
