"""A host's part in looking at the whole overlay: it gives its digest when asked, and may ask for all."""

from collections.abc import Sequence
from math import inf
from typing import Any

from overlayd.host.kind import Part, Ports, Status
from overlayd.pricing.delay.bound import BoundOwner
from overlayd.pricing.owner import FlowOwner
from overlayd.wire.bounds import MAX_LEVEL
from overlayd.wire.digest import (
    DIGEST,
    OVERVIEW,
    BoundDigest,
    Digest,
    FlowDigest,
    LinkDigest,
    Overview,
)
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

    def digest(self, number: int = 0) -> Digest:
        flows = {name: self._flow(flow) for name, flow in self._controller.flows.items()}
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
        bounds = {label: _bound(bound) for label, bound in self._controller.bounds.items()}
        digest = Digest(number, flows, links, bounds=bounds)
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
            min(flow.network_price, MAX_PRICE),
            min(flow.relay_price, MAX_PRICE),
            role.floor,
            role.utility,
            list(role.links),
            role.ceiling,
            flow.demand if flow.demand < inf else None,
            role.parent,
            None,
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
