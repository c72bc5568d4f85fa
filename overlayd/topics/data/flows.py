"""Flows that take a topic's messages from its source to other hosts: paced, repaired and in order."""

from collections.abc import Mapping
from math import inf

from overlayd.transport.backlog import MAX_BACKLOG_BYTES
from overlayd.transport.incoming import Incoming
from overlayd.transport.layered import LayerBacklog
from overlayd.transport.outgoing import Outgoing
from overlayd.transport.transport import BYTES_PER_MEGABIT, Carrier, Transport
from overlayd.wire.share import Share

# How long a message may wait to be sent, and a receiver for a repair.
PATIENCE = 3.0
# A branch takes no more while it has this much time's worth to send.
MAX_QUEUE_TIME = 0.25
# A measured one that fills its links always has a queue, so that must be short.
MEASURED_QUEUE_TIME = 0.05
# One message that is much larger than declared must not be dropped for the time that it takes.
QUEUE_PATIENCE = 60.0


class _Queue(LayerBacklog):
    """Holds what it was given for longer than `latency`, which still times the marks and repairs."""

    def __init__(self) -> None:
        super().__init__(PATIENCE)
        self.hurry(QUEUE_PATIENCE)


class Branches(Carrier):
    is_often_quiet = True

    def __init__(self, transport: Transport) -> None:
        # By the flow's name.
        self.incoming: dict[str, Incoming] = {}
        self.outgoing: dict[str, Outgoing] = {}
        # Topics and their messages. The host empties this.
        self.arrivals: list[tuple[str, list[bytes]]] = []
        self.deadline = inf
        self._transport, self._exchange = transport, transport.exchange
        self._topics: dict[str, str] = {}
        # The outgoing flows by topic and host. This host needs none to itself.
        self._by_topic: dict[str, dict[str, Outgoing]] = {}
        self._measured: set[str] = set()
        self._next_number = 0

    def ends(self) -> tuple[Mapping[str, Incoming], Mapping[str, Outgoing]]:
        return self.incoming, self.outgoing

    def measures(self, flow: str) -> bool:
        return flow in self._measured

    def adopt(self, share: Share) -> None:
        exchange, known = self._exchange, self.incoming
        self.outgoing = {
            flow: self.outgoing.get(flow) or self._transport.open_outgoing(host, _Queue())
            for role in share.sources.values()
            for host, flow in role.branches.items()
            if host != exchange.name
        }
        self._by_topic = {
            name: {host: self.outgoing[flow] for host, flow in role.branches.items() if host != exchange.name}
            for name, role in share.sources.items()
        }
        legs = (item for role in share.sources.values() for item in role.legs.items())
        self._measured = {flow for flow, leg in legs if leg.is_measured}
        self._measured.update(role.flow for role in share.branches.values() if role.flow and role.is_measured)
        for flow, outgoing in self.outgoing.items():
            outgoing.always_repairs = flow in self._measured
        self.incoming, self._topics = {}, {}
        for name, role in share.branches.items():
            topic = share.catalog.get(name)
            if role.flow is not None and topic is not None and topic.source != exchange.name:
                flow = role.flow
                self.incoming[flow] = known.get(flow) or self._transport.open_incoming(
                    flow, topic.source, PATIENCE
                )
                self._topics[flow] = name
        self.deadline = exchange.now if self.incoming or self.outgoing else inf

    def set_rates(self, topic: str, allowances: Mapping[str, float]) -> None:
        """`allowances` has the Mbit/s of each host that may be sent to."""
        for host, outgoing in self._by_topic.get(topic, {}).items():
            bytes_per_second = allowances.get(host, 0.0) * BYTES_PER_MEGABIT
            if outgoing.bytes_per_second != bytes_per_second:
                outgoing.set_rate(bytes_per_second)
                self.deadline = self._exchange.now
                if not bytes_per_second:
                    # Whoever is admitted next must not get what was meant for earlier consumers.
                    outgoing.backlog = _Queue()

    def has_room(self, topic: str, host: str, is_measured: bool) -> bool:
        if (outgoing := self._by_topic[topic].get(host)) is None:
            return True
        seconds = MEASURED_QUEUE_TIME if is_measured else MAX_QUEUE_TIME
        return outgoing.backlog.size <= min(seconds * outgoing.bytes_per_second, MAX_BACKLOG_BYTES / 4)

    def is_queueing(self, topic: str, host: str) -> bool:
        outgoing = self._by_topic[topic].get(host)
        return outgoing is not None and outgoing.is_sending

    def is_surveyed(self, topic: str, host: str) -> bool:
        outgoing = self._by_topic.get(topic, {}).get(host)
        return outgoing is not None and outgoing.is_surveyed

    def send(self, topic: str, host: str, messages: list[bytes]) -> None:
        if host == self._exchange.name:
            self.arrivals.append((topic, messages))
            return
        units = [(number, 0, message) for number, message in enumerate(messages, self._next_number)]
        self._by_topic[topic][host].push(units)
        self._next_number += len(messages)
        self.deadline = self._exchange.now

    def act(self) -> None:
        now, deadline = self._exchange.now, inf
        for flow, incoming in self.incoming.items():
            if units := incoming.take():
                self.arrivals.append((self._topics[flow], [payload for _, _, payload in units]))
            deadline = min(deadline, incoming.deadline)
        for outgoing in self.outgoing.values():
            if outgoing.deadline <= now:
                outgoing.pump()
            deadline = min(deadline, outgoing.deadline)
        self.deadline = deadline
