"""All the streams, branches of topics and edges of meshes that pass through one host."""

from collections.abc import Collection
from math import inf

from overlayd.config.quantities import MEGABIT
from overlayd.meshes.data.edges import Edges
from overlayd.session.exchange import Exchange
from overlayd.streams.data.stream import Stream
from overlayd.topics.data.flows import Branches
from overlayd.transport.incoming import Incoming
from overlayd.transport.outgoing import Outgoing
from overlayd.transport.packet import DATAGRAM_SIZES, HEADER, WHOLE
from overlayd.wire.errors import Reason
from overlayd.wire.messages import AskTrain, Fits, Gaps, Message, Open, RelayMessage, Supply
from overlayd.wire.share import Share

BYTES_PER_MEGABIT = MEGABIT / 8

Carrier = Stream | Branches | Edges


class Relay:
    def __init__(self, exchange: Exchange) -> None:
        self.streams: dict[str, Stream] = {}
        self.branches = Branches(exchange)
        self.meshes: dict[str, Edges] = {}
        # The streams that the host wants for itself, and what has come of them: layers and datagrams.
        self.outputs: set[str] = set()
        self.deliveries: list[tuple[str, list[tuple[int, bytes]]]] = []
        self.deadline = inf
        # When the packets that are being received reached this machine.
        self.arrived_at = 0.0
        self._exchange = exchange
        self._channels: dict[int, tuple[Carrier, Incoming]] = {}
        self._outgoing: dict[str, tuple[Carrier, Outgoing]] = {}
        self._owned: Collection[str] = ()
        exchange.on_data = lambda sender, packet: self.receive_packets(sender, [packet])

    def adopt(self, share: Share) -> None:
        branches = self.branches
        has_branches = share.catalog or branches.incoming or branches.outgoing
        if not (share.streams or self.streams or has_branches or share.meshes or self.meshes):
            return
        self._owned = share.flows
        known, self.streams = self.streams, {}
        for name, role in share.streams.items():
            stream = known.get(name)
            if stream is None or not stream.suits(role):
                stream = Stream(self._exchange, role)
            stream.adopt(role)
            self.streams[name] = stream
        self.deadline = self._exchange.now
        streams = self.streams.values()
        self._channels = {flow.channel: (s, flow) for s in streams for flow in s.feed.flows.values()}
        self._outgoing = {name: (s, flow) for s in streams for name, flow in s.outgoing.items()}
        branches.adopt(share)
        self._channels |= {flow.channel: (branches, flow) for flow in branches.incoming.values()}
        self._outgoing |= {name: (branches, flow) for name, flow in branches.outgoing.items()}
        inbound = {name for stream in streams for name in stream.feed.flows} | branches.incoming.keys()
        self._adopt_meshes(share)
        inbound.update(edge.flow for role in share.meshes.values() for edge in role.inbound.values())
        self._exchange.retain(
            lambda _, said: not isinstance(said, Open | Gaps | Fits) or said.flow in inbound
        )
        for sender, message in self._exchange.last_words():
            if isinstance(message, Open | AskTrain | Supply):
                self.receive(sender, message)

    def _adopt_meshes(self, share: Share) -> None:
        known, self.meshes = self.meshes, {}
        for name, role in share.meshes.items():
            edges = self.meshes[name] = known.get(name) or Edges(self._exchange, role)
            edges.adopt(role)
            self._channels |= {flow.channel: (edges, flow) for flow in edges.incoming.values()}
            self._outgoing |= {
                role.outbound[host].flow: (edges, flow) for host, flow in edges.outgoing.items()
            }

    def receive(self, sender: str, message: Message) -> None:
        if not isinstance(message, RelayMessage | Supply) or message.flow not in self._outgoing:
            return
        stream, outgoing = self._outgoing[message.flow]
        stream.deadline = self.deadline = self._exchange.now
        if not isinstance(message, Supply):
            if sender == outgoing.receiver:
                outgoing.receive(message)
        elif isinstance(stream, Stream) and sender == (
            self._exchange.name if message.flow in self._owned else outgoing.receiver
        ):
            outgoing.set_rate(message.rate * BYTES_PER_MEGABIT)

    def feed(self, name: str, layer: int, datagrams: list[bytes]) -> bool:
        """Takes a publisher's input. False if this host is not the stream's source."""
        stream = self.streams.get(name)
        if stream is None or stream.source is None or stream.role.is_test_traffic:
            return False
        stream.source.feed(layer, datagrams)
        stream.deadline = self._exchange.now
        return True

    def recheck(self) -> None:
        """A host or a connection has become usable, or stopped being so."""
        for stream, outgoing in self._outgoing.values():
            stream.deadline = outgoing.deadline = self._exchange.now

    def act(self) -> None:
        now, deadline = self._exchange.now, inf
        for name, stream in self.streams.items():
            if stream.deadline <= now and (output := stream.act(name in self.outputs)):
                self.deliveries.append((name, output))
            if stream.deadline < deadline:
                deadline = stream.deadline
        if self.branches.deadline <= now:
            self.branches.act()
        self.deadline = min(deadline, self.branches.deadline)
        if self.meshes:
            for edges in self.meshes.values():
                if edges.deadline <= now:
                    edges.act()

    def receive_packets(self, sender: str, packets: list[bytes]) -> None:
        unpack, size, largest = HEADER.unpack_from, HEADER.size, DATAGRAM_SIZES[0]
        sound = [packet for packet in packets if size <= len(packet) <= largest]
        if len(sound) < len(packets):
            self._exchange.rejected[Reason.MALFORMED] += len(packets) - len(sound)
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
