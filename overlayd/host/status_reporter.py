"""A host's part in looking at the whole overlay: it gives its digest when asked, and may ask for all."""

from math import inf

from overlayd.cluster.member import Member
from overlayd.meshes.status.digest import mesh_digests
from overlayd.pricing.controller import Controller
from overlayd.pricing.delay.bound import BoundOwner
from overlayd.pricing.owner import FlowOwner
from overlayd.session.exchange import Exchange
from overlayd.topics.status.digest import audience_digests, cpu_digest, source_digests
from overlayd.transport.transport import BYTES_PER_MEGABIT, Relay
from overlayd.wire.bounds import MAX_LEVEL
from overlayd.wire.digest import (
    DIGEST,
    OVERVIEW,
    BoundDigest,
    Digest,
    FlowDigest,
    LinkDigest,
    Overview,
    UnusableDigest,
)
from overlayd.wire.document import Assembly, split
from overlayd.wire.fields import MAX_PRICE, MAX_RATE, MAX_REMARK
from overlayd.wire.messages import AskDigest, AskOverview, DigestPart, OverviewPart


class StatusReporter:
    def __init__(self, exchange: Exchange, member: Member, controller: Controller, relay: Relay) -> None:
        self.overview: Overview | None = None
        self.received_at = -inf
        self._exchange = exchange
        self._member = member
        self._controller = controller
        self._relay = relay
        self._assembly = Assembly(OVERVIEW)

    def ask(self) -> None:
        self._member.tell(AskOverview(self._exchange.serial()))

    def receive(self, message: AskDigest | OverviewPart) -> None:
        if isinstance(message, AskDigest):
            for part in split(DigestPart, DIGEST, self.digest(message.round), message.round):
                self._member.tell(part)
        elif overview := self._assembly.add(message):
            self.overview, self.received_at = overview, self._exchange.now

    def digest(self, number: int = 0) -> Digest:
        streams = self._relay.streams
        stream_of = {
            flow: name for name, s in streams.items() if not s.role.is_test_traffic for flow in s.outgoing
        }
        flows = {name: self._flow(flow, stream_of.get(name)) for name, flow in self._controller.flows.items()}
        links = {
            name: LinkDigest(
                link.capacities,
                min(link.price, MAX_PRICE),
                min(link.load, MAX_RATE),
                [flow for flow, crossing in link.role.flows.items() if not crossing.leaving],
                link.is_measured,
                min(link.effective_capacity, MAX_RATE) if link.role.bounds else None,
                {label: bound.times for label, bound in link.role.bounds.items()},
                link.role.degradations,
            )
            for name, link in self._controller.links.items()
        }
        delivered = {
            name: flow.meter.bytes_per_second(self._exchange.now) / BYTES_PER_MEGABIT
            for stream in streams.values()
            for name, flow in stream.feed.flows.items()
        }
        bounds = {label: _bound(bound) for label, bound in self._controller.bounds.items()}
        sources, audiences = (
            source_digests(self._controller, self._exchange),
            audience_digests(self._controller),
        )
        cpu, meshes = cpu_digest(self._controller), mesh_digests(self._controller, self._exchange)
        unusable = {
            name: UnusableDigest(left_out.size, left_out.cause, self._exchange.now - left_out.seen_at)
            for name, stream in streams.items()
            if stream.source is not None and (left_out := stream.source.unusable).size
        }
        return Digest(number, flows, links, delivered, bounds, sources, audiences, cpu, meshes, unusable)

    def _flow(self, flow: FlowOwner, stream: str | None) -> FlowDigest:
        role = flow.role
        needed = dict.fromkeys([role.sender, role.receiver, role.parent_owner, *role.links.values()])
        return FlowDigest(
            role.sender,
            role.receiver,
            flow.rate,
            flow.wanted,
            min(flow.network_price, MAX_PRICE),
            min(flow.relay_price, MAX_PRICE),
            role.floor,
            role.utility,
            list(role.links),
            role.ceiling,
            flow.demand if flow.demand < inf else None,
            role.parent,
            stream,
            [host for host in needed if host is not None and self._exchange.is_silent(host)],
        )


def _bound(bound: BoundOwner) -> BoundDigest:
    return BoundDigest(
        bound.role.flow,
        bound.role.measure,
        bound.role.limit,
        min(bound.propagation + bound.level, MAX_LEVEL),
        bound.propagation,
        min(max(bound.room, 0.0), MAX_LEVEL),
        min(bound.dissatisfaction, MAX_PRICE),
        bound.propagation + bound.queueing if bound.queueing else None,
        bound.conflict and bound.conflict[:MAX_REMARK],
    )
