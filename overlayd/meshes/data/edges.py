"""One mesh's edges at one host: paced, repaired and in order. Each asks for data when it may send."""

from collections.abc import Callable, Mapping
from math import inf

from overlayd.transport.backlog import Backlog, Unit
from overlayd.transport.incoming import Incoming
from overlayd.transport.outgoing import Outgoing
from overlayd.transport.packet import PACKET_OVERHEAD
from overlayd.transport.transport import Carrier, Transport
from overlayd.wire.meshes import MeshRole

# How long a receiver waits for a repair.
PATIENCE = 2.0
# One repair can release seconds of data. A turn hands on this many units, or this part if that is more.
LEAST_TURN, TURN_PART = 512, 1 / 16
# The kinds of unit.
DATA, FILLER = 0, 1

Supplier = Callable[[str, int], bytes | None]
Consumer = Callable[[str, list[bytes]], None]


class _Tap(Backlog):
    """Holds nothing. Its `size` is 1 while there may be something to fetch."""

    def __init__(self, fetch: Callable[[], Unit | None]) -> None:
        super().__init__(PATIENCE)
        self._fetch = fetch

    def push(self, units: list[Unit], now: float) -> None:
        self.size = 1

    def pop(self, now: float, bytes_per_second: float) -> Unit | None:
        if not self.size:
            return None
        # Before the call, which may wake this very edge.
        self.size = 0
        unit = self._fetch()
        if unit is not None:
            self.size = 1
        return unit

    def expire(self, now: float) -> None:
        """Whatever lets the edge send again also wakes it."""
        self.size = 0


class Edges(Carrier):
    def __init__(self, transport: Transport, role: MeshRole) -> None:
        self.role = role
        # By neighbour.
        self.incoming: dict[str, Incoming] = {}
        self.outgoing: dict[str, Outgoing] = {}
        self.supply: Supplier | None = None
        self.deliver: Consumer | None = None
        self.deadline = inf
        self._transport, self._exchange = transport, transport.exchange
        self._undelivered: dict[str, list[bytes]] = {}

    def ends(self) -> tuple[Mapping[str, Incoming], Mapping[str, Outgoing]]:
        incoming = {self.role.inbound[host].flow: flow for host, flow in self.incoming.items()}
        return incoming, {self.role.outbound[host].flow: flow for host, flow in self.outgoing.items()}

    def adopt(self, role: MeshRole) -> None:
        self.role, self.is_measured, self.deadline = role, role.is_measured, self._exchange.now
        self.incoming = {
            host: self.incoming.get(host) or self._transport.open_incoming(edge.flow, host, PATIENCE)
            for host, edge in role.inbound.items()
        }
        self._undelivered = {host: units for host, units in self._undelivered.items() if host in role.inbound}
        self.outgoing = {host: self.outgoing.get(host) or self._open(host) for host in role.outbound}
        for outgoing in self.outgoing.values():
            # An edge's rate may be tiny or soon gone, and a path that shows no limit would draw all the load.
            outgoing.has_free_survey = role.uplink is None
            outgoing.needs_survey = role.is_measured and outgoing.has_free_survey

    def set_rate(self, neighbour: str, bytes_per_second: float) -> None:
        outgoing = self.outgoing[neighbour]
        if outgoing.bytes_per_second != bytes_per_second:
            outgoing.set_rate(bytes_per_second)
            self.wake(neighbour)

    def wake(self, neighbour: str) -> None:
        outgoing = self.outgoing.get(neighbour)
        if outgoing is not None and outgoing.bytes_per_second:
            if not outgoing.backlog.size:
                outgoing.push([])
            self.deadline = min(self.deadline, outgoing.deadline)

    def act(self) -> None:
        now = self._exchange.now
        for sender, incoming in self.incoming.items():
            units = self._undelivered.pop(sender, [])
            units += [payload for _, kind, payload in incoming.take() if kind == DATA]
            if len(units) > LEAST_TURN:
                turn = max(LEAST_TURN, int(TURN_PART * len(units)))
                units, self._undelivered[sender] = units[:turn], units[turn:]
            if units and self.deliver is not None:
                self.deliver(sender, units)
        for outgoing in self.outgoing.values():
            if outgoing.deadline <= now:
                outgoing.backlog.size = 1
                outgoing.pump()
        # Only now, since supplying one edge may have woken another.
        ends: list[Incoming | Outgoing] = [*self.incoming.values(), *self.outgoing.values()]
        self.deadline = now if self._undelivered else min([end.deadline for end in ends], default=inf)

    def _open(self, neighbour: str) -> Outgoing:
        def fetch() -> Unit | None:
            if outgoing.awaits_survey:
                return None
            room = outgoing.path.size - PACKET_OVERHEAD - outgoing.parity.reserve
            payload = self.supply(neighbour, room) if self.supply else None
            if payload is None and not self.role.is_test_traffic:
                return None
            outgoing.path.note_split(self._exchange.now)
            return (0, FILLER, bytes(room)) if payload is None else (0, DATA, payload)

        outgoing = self._transport.open_outgoing(neighbour, _Tap(fetch))
        return outgoing
