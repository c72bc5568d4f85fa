"""One stream at one host: what comes in goes to each child, and to the host's own output."""

from collections.abc import Mapping
from math import inf

from overlayd.streams.data.mpegts import MPEGTS
from overlayd.streams.data.source import Source
from overlayd.streams.data.upstream import Upstream
from overlayd.transport.backlog import Format, Splicer
from overlayd.transport.bursts import QUANTUM
from overlayd.transport.incoming import Incoming
from overlayd.transport.layered import LAYERED
from overlayd.transport.outgoing import Outgoing
from overlayd.transport.repair_plan import following_latency
from overlayd.transport.transport import Carrier, Transport
from overlayd.wire.share import StreamRole

FORMATS: dict[str, Format] = {"datagram": LAYERED, "mpegts": MPEGTS}
RETIME_INTERVAL = 0.25


class Stream(Carrier):
    has_plain_flows = True

    def __init__(self, transport: Transport, role: StreamRole) -> None:
        self._transport, exchange = transport, transport.exchange
        self.role = role
        self.outgoing: dict[str, Outgoing] = {}
        self.feed = Upstream(transport, role.latency)
        self.has_had_parity = False
        self.deadline = exchange.now
        self._exchange = exchange
        self._format = FORMATS[role.format]
        self._splicer: Splicer | None = None
        self._retime_at = inf
        self.source = None if role.inbound else Source(exchange, self._format.slicer(), role.latency)

    def ends(self) -> tuple[Mapping[str, Incoming], Mapping[str, Outgoing]]:
        return self.feed.flows, self.outgoing

    def suits(self, role: StreamRole) -> bool:
        """Whether this can carry on in the role, with what it has queued."""

        def essence(of: StreamRole) -> tuple[object, ...]:
            return of.format, of.latency, of.is_test_traffic, not of.inbound

        return essence(role) == essence(self.role)

    def adopt(self, role: StreamRole) -> None:
        self.role, self.is_measured, self.deadline = role, role.is_measured, self._exchange.now
        self.feed.adopt(role.inbound)
        self.outgoing = {
            flow: self.outgoing.get(flow)
            or self._transport.open_outgoing(receiver, self._format.backlog(role.latency))
            for flow, receiver in role.outbound.items()
        }
        for outgoing in self.outgoing.values():
            outgoing.pays_for_control = not role.is_test_traffic
            outgoing.needs_survey = role.is_test_traffic and role.is_measured
        self._retime()

    @property
    def longest_latency(self) -> float:
        return max((flow.backlog.latency for flow in self.outgoing.values()), default=self.role.latency)

    def _retime(self) -> None:
        self._retime_at = self._exchange.now + RETIME_INTERVAL if self.role.follows_path else inf
        for incoming in self.feed.flows.values():
            incoming.latency = self._latency_to(incoming.sender)
        for flow, outgoing in self.outgoing.items():
            outgoing.set_latency(latency := self._latency_to(outgoing.receiver))
            outgoing.backlog.hurry(self.role.patience.get(flow, latency))

    def _latency_to(self, host: str) -> float:
        """By the round trip without queues, since a latency that grew with a queue would hide it."""
        peer = self._exchange.peers.get(host) if self.role.follows_path else None
        return following_latency(self.role.latency, peer.round_trip.least if peer else 0.0)

    def write(self, chunks: list[bytes]) -> None:
        """Takes a publisher's input from a pipe."""
        if self.source is not None and not self.role.is_test_traffic:
            self.source.write(chunks)
            self.deadline = self._exchange.now

    def act(self, has_output: bool) -> list[tuple[int, bytes]]:
        """Forwards what has come, and returns the layers and datagrams for the host's own output."""
        now, source = self._exchange.now, self.source
        if self._retime_at <= now:
            self._retime()
        if source is not None and self.role.is_test_traffic:
            for outgoing in self.outgoing.values():
                if not outgoing.awaits_survey:
                    source.fill(outgoing)
        units = source.take() if source is not None else self.feed.take()
        deadline = source.deadline if source is not None else self.feed.deadline
        for outgoing in self.outgoing.values():
            if units:
                outgoing.forward(units)
            if outgoing.deadline <= now:
                outgoing.pump()
                if self.role.is_test_traffic and outgoing.has_run_dry:
                    deadline = min(deadline, now + QUANTUM)
            deadline = min(deadline, outgoing.deadline)

        output = []
        if not has_output:
            self._splicer = None
        else:
            splicer = self._splicer = self._splicer or self._format.splicer()
            if units or splicer.deadline <= now:
                output = splicer.feed(units, now)
        self.deadline = min(deadline, self._splicer.deadline if self._splicer else inf)
        return output
