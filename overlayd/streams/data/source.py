"""Where a stream begins: a publisher's input, or filler for a scenario's flow."""

from overlayd.session.exchange import Exchange
from overlayd.transport.backlog import UNIT_COST, Slicer, Unit
from overlayd.transport.bursts import BURST
from overlayd.transport.meter import DemandEstimate
from overlayd.transport.outgoing import MAX_BATCH, Outgoing
from overlayd.transport.packet import DATAGRAM_SIZES, PACKET_OVERHEAD, first_number

FILLER = bytes(1200)
# Demand is reckoned for IPv6 and the commonest datagram size; its headroom covers other paths.
_WIRE_OVERHEAD = PACKET_OVERHEAD + 48
_ROOM = DATAGRAM_SIZES[0] - PACKET_OVERHEAD


class Source:
    def __init__(self, exchange: Exchange, slicer: Slicer, latency: float) -> None:
        self.demand = DemandEstimate(latency)
        self._unit_bytes = 0
        self.unusable = slicer.unusable
        self._exchange = exchange
        self._slicer = slicer
        self._next_number = first_number(exchange.serial())
        self._units: list[Unit] = []

    @property
    def deadline(self) -> float:
        return min(self._slicer.deadline, self.demand.deadline)

    @property
    def input_bytes(self) -> int:
        return self._unit_bytes - self._slicer.added_bytes

    @property
    def payload_share(self) -> float:
        """The part of the stream's rate on the wire that is not headers."""
        wire_bytes = self.demand.meter.total
        return min(1.0, self.input_bytes / wire_bytes) if wire_bytes else _ROOM / (_ROOM + _WIRE_OVERHEAD)

    def feed(self, layer: int, datagrams: list[bytes]) -> None:
        now, feed = self._exchange.now, self._slicer.feed
        self._number([piece for datagram in datagrams for piece in feed(layer, datagram, now)])

    def write(self, chunks: list[bytes]) -> None:
        self._number([piece for chunk in chunks for piece in self._slicer.write(chunk, self._exchange.now)])

    def flush(self) -> None:
        self._number(self._slicer.flush())

    def fill(self, outgoing: Outgoing) -> None:
        """Gives the flow just enough filler that it never runs dry."""
        if outgoing.bytes_per_second:
            wanted = min(2 * BURST * outgoing.bytes_per_second / len(FILLER), 2 * MAX_BATCH) + 2
            self._number([(0, FILLER)] * int(wanted - outgoing.backlog.size / (len(FILLER) + UNIT_COST)))

    def take(self) -> list[Unit]:
        if self._slicer.deadline <= self._exchange.now:
            self._number(self._slicer.flush(self._exchange.now))
        units, self._units = self._units, []
        return units

    def _number(self, pieces: list[tuple[int, bytes]]) -> None:
        if not pieces:
            return
        self._units += [(number, *piece) for number, piece in enumerate(pieces, self._next_number)]
        self._next_number += len(pieces)
        sizes = [len(payload) for _, payload in pieces]
        self._unit_bytes += sum(sizes)
        packets = len(sizes) + sum([size // _ROOM for size in sizes])
        self.demand.add(sum(sizes) + packets * _WIRE_OVERHEAD, self._exchange.now)
