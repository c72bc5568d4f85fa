"""A host's part in looking at the whole overlay: it gives its digest when asked, and may ask for all."""

from collections.abc import Sequence
from math import inf
from typing import Any

from overlayd.host.kind import Part, Ports, Status
from overlayd.pricing.delay.bound import BoundOwner
from overlayd.pricing.delegate import LinkDelegate
from overlayd.pricing.owner import FlowOwner
from overlayd.wire.bounds import MAX_LEVEL
from overlayd.wire.digest import DIGEST, OVERVIEW, BoundDigest, Digest, FlowDigest, LinkDigest, Overview
from overlayd.wire.document import Assembly, split
from overlayd.wire.fields import MAX_PRICE, MAX_RATE, MAX_REMARK
from overlayd.wire.messages import AskDigest, AskOverview, DigestPart, OverviewPart


class StatusReporter:
    def __init__(self, ports: Ports, kinds: Sequence[tuple[Status[Any], Part]]) -> None:
        self.overview: Overview | None = None
        self.received_at = -inf
        self._exchange, self._member, self._controller = ports.exchange, ports.member, ports.controller
        self._kinds = kinds
        self._assembly = Assembly(OVERVIEW)

    def ask(self) -> None:
        self._member.tell(AskOverview(self._exchange.serial()))

    def receive(self, message: AskDigest | OverviewPart) -> None:
        if isinstance(message, AskDigest):
            for part in split(DigestPart, DIGEST, self.digest(message.round), message.round):
                self._member.tell(part)
        elif overview := self._assembly.add(message):
            self.overview, self.received_at = overview, self._exchange.now

    def owned(self, number: int = 0) -> Digest:
        """The flows, links and bounds that this host decides. Every view of them starts from here."""
        controller = self._controller
        flows = {name: self._flow(flow) for name, flow in controller.flows.items()}
        links = {name: _link(link) for name, link in controller.links.items()}
        bounds = {label: _bound(bound) for label, bound in controller.bounds.items()}
        return Digest(number, flows, links, bounds=bounds)

    def digest(self, number: int = 0) -> Digest:
        """Within the ranges that the wire allows, and with what the kinds add."""
        digest = self.owned(number)
        for flow in digest.flows.values():
            flow.price, flow.relay_price = min(flow.price, MAX_PRICE), min(flow.relay_price, MAX_PRICE)
        for link in digest.links.values():
            link.price, link.load = min(link.price, MAX_PRICE), min(link.load, MAX_RATE)
            link.effective_capacity = link.effective_capacity and min(link.effective_capacity, MAX_RATE)
        for bound in digest.bounds.values():
            bound.level, bound.room = min(bound.level, MAX_LEVEL), min(max(bound.room, 0.0), MAX_LEVEL)
            bound.price = min(bound.price, MAX_PRICE)
            bound.conflict = bound.conflict and bound.conflict[:MAX_REMARK]
        for status, part in self._kinds:
            status.add_digest(part, digest)
        return digest

    def _flow(self, flow: FlowOwner) -> FlowDigest:
        role = flow.role
        needed = dict.fromkeys([role.sender, role.receiver, role.parent_owner, *role.links.values()])
        return FlowDigest(
            role.sender,
            role.receiver,
            flow.rate,
            flow.wanted,
            flow.network_price,
            flow.relay_price,
            role.floor,
            role.utility,
            list(role.links),
            role.ceiling,
            flow.demand if flow.demand < inf else None,
            role.parent,
            None,
            [host for host in needed if host is not None and self._exchange.is_silent(host)],
        )


def _link(link: LinkDelegate) -> LinkDigest:
    role = link.role
    flows = [flow for flow, crossing in role.flows.items() if not crossing.leaving]
    effective = link.effective_capacity if role.bounds else None
    bounds = {label: bound.times for label, bound in role.bounds.items()}
    return LinkDigest(
        link.capacities, link.price, link.load, flows, link.is_measured, effective, bounds, role.degradations
    )


def _bound(bound: BoundOwner) -> BoundDigest:
    role, fixed, price = bound.role, bound.propagation, bound.dissatisfaction
    level, measured = fixed + bound.level, fixed + bound.queueing if bound.queueing else None
    return BoundDigest(
        role.flow, role.measure, role.limit, level, fixed, bound.room, price, measured, bound.conflict
    )
