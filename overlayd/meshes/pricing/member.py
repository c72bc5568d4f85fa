"""One host's edges in one mesh: asks for what the allocator wants, and enacts what is granted."""

from collections.abc import Iterator

from overlayd.meshes.pricing.allocator import MeshAllocator
from overlayd.pricing.grants import Leases
from overlayd.pricing.role import Agenda, Interest, Role
from overlayd.session.exchange import Exchange
from overlayd.wire.fields import MAX_RATE
from overlayd.wire.meshes import MeshRole
from overlayd.wire.messages import Claim, ControlMessage, Grant, Supply
from overlayd.wire.messages.meshes import Blocked, Enacted, Need

# A grant this close to the wanted rate counts as all of it.
GRANTED = 1 - 1e-5


class MeshMember(Role):
    """Rates are in Mbit/s."""

    def __init__(self, allocator: MeshAllocator, exchange: Exchange, agenda: Agenda) -> None:
        super().__init__(allocator.name, exchange, agenda)
        self.allocator = allocator
        allocator.follower = self
        self.role = allocator.role
        self.rate = 0.0
        # The enacted rates, by neighbour.
        self.outbound: dict[str, float] = {}
        self.inbound: dict[str, float] = {}
        # Set when any of these changes; the host clears it.
        self.has_news = False
        # By the edge's name.
        self._leases: dict[str, Leases] = {}
        self._senders: dict[str, str] = {}
        self._reports: dict[str, Enacted] = {}
        self._seen: tuple[object, ...] = ()

    @property
    def is_source(self) -> bool:
        return self.role.source == self._exchange.name

    @property
    def reason(self) -> str | None:
        if self.is_source and not self.role.receivers:
            return "no other host takes part" if self.role.is_offered else "no receiver is here"
        return self.allocator.reason

    def adopt(self, role: MeshRole) -> None:
        self.role = role
        self.allocator.adopt(role)
        self.outbound = {host: self.outbound.get(host, 0.0) for host in role.outbound}
        self.inbound = {host: self.inbound.get(host, 0.0) for host in role.inbound}
        self._senders = {edge.flow: host for host, edge in role.inbound.items()}
        self._reports = {host: self._reports[host] for host in self._reporters() if host in self._reports}
        known, self._leases = self._leases, {}
        for host, edge in role.outbound.items():
            self._leases[edge.flow] = known.get(edge.flow) or Leases(self._exchange, edge.flow)
            self._leases[edge.flow].adopt(edge.links, self.outbound[host])

    def leave_room(self, is_needed: bool) -> None:
        if self.allocator.leaves_room != is_needed:
            self.allocator.leaves_room = is_needed
            self.allocator.recheck()
            self._agenda.due[self.allocator] = None

    def hears(self) -> Iterator[Interest]:
        yield from self._link_interests(Grant)
        yield from ((host, Supply, flow) for flow, host in self._senders.items())
        yield from ((host, Enacted, self.name, host) for host in self._reporters())

    def says(self) -> Iterator[Interest]:
        here, source = self._exchange.name, self.role.source
        yield from self._link_interests(Claim)
        yield from self._link_interests(Need)
        yield source, Enacted, self.name, here
        for host, edge in self.role.outbound.items():
            yield host, Supply, edge.flow
            yield source, Blocked, self.name, here, host

    def receive(self, message: ControlMessage) -> None:
        if type(message) is Grant:
            self._leases[message.flow].receive(message)
        elif type(message) is Supply:
            self.inbound[self._senders[message.flow]] = message.rate
        elif type(message) is Enacted:
            self._reports[message.host] = message

    def tick(self) -> bool:
        lapsed = [leases.lapse_if_due(self.role.rate or 0.0) for leases in self._leases.values()]
        return any(lapsed)

    def act(self) -> None:
        exchange, allocator = self._exchange, self.allocator
        share, shortfall = 1.0, 0.0
        for host in self.role.outbound:
            wanted = self._enact(host)
            if self.outbound[host] < GRANTED * wanted:
                share = min(share, self.outbound[host] / wanted)
                shortfall += wanted - self.outbound[host]
        report = Enacted(self.name, exchange.name, share, min(shortfall, MAX_RATE))
        reports = [report]
        if self.is_source:
            reports += [report for host, report in self._reports.items() if not exchange.is_silent(host)]
        else:
            exchange.post(self.role.source, report)
        # No cut loses more than the edge that is worst off, or than all edges lack together.
        planned = allocator.rate
        self.rate = max(
            planned * min([report.share for report in reports]),
            planned - sum([report.shortfall for report in reports]),
        )
        inbound = tuple(self.inbound.values())
        seen = (
            self.rate,
            *self.outbound.values(),
            inbound,
            allocator.stripes,
            allocator.unreached,
            self.reason,
        )
        if seen != self._seen:
            self._seen, self.has_news = seen, True

    def _enact(self, host: str) -> float:
        """Returns what the edge wants."""
        exchange, allocator, edge = self._exchange, self.allocator, self.role.outbound[host]
        is_blocked = exchange.is_silent(host)
        exchange.post(self.role.source, Blocked(self.name, exchange.name, host, is_blocked))
        wanted = 0.0 if is_blocked else min(allocator.wanted.get(host, 0.0), edge.capacity or MAX_RATE)
        for link, delegate in edge.links.items():
            exchange.post(delegate, Need(link, edge.flow, wanted))
        rate = min(wanted, self._leases[edge.flow].allowance)
        exchange.post(host, Supply(edge.flow, rate), lazy=bool(rate) == bool(self.outbound[host]))
        self.outbound[host] = rate
        return wanted

    def _reporters(self) -> list[str]:
        return self.role.receivers if self.is_source else []

    def _link_interests(self, kind: type[ControlMessage]) -> Iterator[Interest]:
        for edge in self.role.outbound.values():
            yield from ((delegate, kind, link, edge.flow) for link, delegate in edge.links.items())
