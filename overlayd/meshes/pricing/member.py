"""One host's edges in one mesh: asks for what the allocator wants, and enacts what is granted."""

from collections.abc import Callable, Iterator
from math import inf

from overlayd.config.scenario.schema import uplink_of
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
# A link that grants this many times a pooled edge's need hears only of a change by as much.
AMPLE = 2.0
# The receiver of a pooled edge hears of a change by this factor.
SUPPLY_STEP = 1.25
# A backlog of these seconds keeps a pooled uplink busy. It asks for up to this part less to do, so that any
# more is gone in this time.
USUAL_BACKLOG, MOST_RELIEF, CATCH_UP_TIME = 0.1, 0.07, 4.0


def _is_within(rate: float, other: float, factor: float) -> bool:
    return other / factor <= rate <= other * factor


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
        # The most that each edge may send, and all of them together.
        self.ceilings: dict[str, float] = {}
        self.pool = inf
        # The megabits that wait for the edges, and how much less of the uplink the source should count on.
        self.count_backlog: Callable[[], float] = float
        self._relief = 0.0
        # Set when any of these changes; the host clears it.
        self.has_news = False
        # By the edge's name.
        self._leases: dict[str, Leases] = {}
        self._needs: dict[str, float] = {}
        self._supplies: dict[str, float] = {}
        self._senders: dict[str, str] = {}
        self._reports: dict[str, Enacted] = {}
        self._seen: tuple[object, ...] = ()

    @property
    def is_source(self) -> bool:
        return self.role.source == self._exchange.name

    @property
    def is_pooled(self) -> bool:
        """Measured capacities move faster than plans, and data with no deadline can wait out a dip."""
        return self.role.is_measured and not (self.role.rate or self.role.is_test_traffic)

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
        self.ceilings = {host: self.ceilings.get(host, 0.0) for host in role.outbound}
        self._needs, self._supplies = {}, {}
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
        before = self._relief
        if 0 < self.pool < inf:
            part = min((self.count_backlog() / self.pool - USUAL_BACKLOG) / CATCH_UP_TIME, MOST_RELIEF)
            self._relief = max(round(part, 2), 0.0) * self.pool
        else:
            self._relief = 0.0
        return any(lapsed) or self._relief != before

    def act(self) -> None:
        exchange, allocator = self._exchange, self.allocator
        share, shortfall = 1.0, 0.0
        for host in self.role.outbound:
            wanted = self._enact(host)
            if self.outbound[host] < GRANTED * wanted and not self.is_pooled:
                share = min(share, self.outbound[host] / wanted)
                shortfall += wanted - self.outbound[host]
        self._pool_uplink()
        report = Enacted(self.name, exchange.name, share, min(shortfall + self._relief, MAX_RATE))
        reports = [report]
        if self.is_source:
            reports += [report for host, report in self._reports.items() if not exchange.is_silent(host)]
        if self.is_pooled or not self.is_source:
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
            *self.ceilings.values(),
            self.pool,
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
        said = self._needs.get(host, inf)
        is_alike = self.is_pooled and _is_within(wanted, said, AMPLE)
        self._needs[host] = said if is_alike else wanted
        for link, delegate in edge.links.items():
            is_ample = self.is_pooled and self._leases[edge.flow].by_link[link].allowance > AMPLE**2 * wanted
            is_ample = is_ample and delegate != exchange.name
            need = Need(link, edge.flow, self._needs[host] if is_ample else wanted)
            exchange.post(delegate, need, lazy=is_ample)
        rate = min(wanted, self._leases[edge.flow].allowance)
        if not (self.is_pooled and _is_within(rate, self._supplies.get(host, inf), SUPPLY_STEP)):
            self._supplies[host] = rate
            exchange.post(host, Supply(edge.flow, rate), lazy=bool(rate) == bool(self.outbound[host]))
        self.outbound[host] = self.ceilings[host] = rate
        return wanted

    def _pool_uplink(self) -> None:
        """Each edge may then send all that its other links have granted it."""
        uplink, edges = uplink_of(self._exchange.name), self.role.outbound
        self.pool = inf
        if not (self.is_pooled and edges and all(uplink in edge.links for edge in edges.values())):
            return
        self.pool = sum([leases.by_link[uplink].allowance for leases in self._leases.values()])
        for host, edge in edges.items():
            leases = self._leases[edge.flow].by_link
            others = [lease.allowance for link, lease in leases.items() if link != uplink]
            self.ceilings[host] = min(self.pool, edge.capacity or inf, *others)

    def _reporters(self) -> list[str]:
        return self.role.receivers if self.is_source else []

    def _link_interests(self, kind: type[ControlMessage]) -> Iterator[Interest]:
        for edge in self.role.outbound.values():
            yield from ((delegate, kind, link, edge.flow) for link, delegate in edge.links.items())
