"""The part of a link delegate that both controllers share: turning wanted rates into grants."""

import logging
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from math import inf

from overlayd.pricing.delay.link_side import LinkBounds
from overlayd.pricing.grants import FALLBACK_SHARE, Ledger, apportion
from overlayd.pricing.role import Agenda, Interest, Role
from overlayd.session.exchange import Exchange
from overlayd.wire.bounds import Strain, Tolerance
from overlayd.wire.fields import LEAST_RATE
from overlayd.wire.messages import Claim, ControlMessage, Grant
from overlayd.wire.messages.meshes import Need
from overlayd.wire.share import Crossing, LinkRole

log = logging.getLogger(__name__)

OVERBOOKED = 1.001


class LinkDelegate(Role):
    """Subclasses keep the price. Rates are in Mbit/s."""

    def __init__(self, name: str, role: LinkRole, exchange: Exchange, agenda: Agenda) -> None:
        super().__init__(name, exchange, agenda)
        self.role = role
        # The flows and buyers that take part in pricing, and the capacity that is theirs to share.
        self._active: dict[str, Crossing] = {}
        self._capacity = 0.0
        self._wanted: dict[str, float] = {}
        self._worth: dict[str, float] = {}
        # The edges of meshes that are given grants, and what each has last asked for.
        self._edges: dict[str, Crossing] = {}
        self._needs: dict[str, Need] = {}
        self._has_new_needs = False
        self._ledger = Ledger(exchange, name)
        self._needs_grants = False
        self._is_overbooked = False
        self._estimate = inf
        # The raw speed of a measured link, if known. What others take of it is not in the estimate.
        self.speed = 0.0
        self._link_bounds = LinkBounds(exchange, name)

    @property
    @abstractmethod
    def price(self) -> float:
        """Utility per Mbit/s."""

    @property
    def capacities(self) -> dict[str, float]:
        """The merged links whose capacity is known. A measured limit is put down to the narrowest."""
        declared = self.role.capacities
        if self.is_measured:
            return declared | {min(declared, key=declared.__getitem__): self._estimate}
        return declared if self.role.is_declared else {}

    @property
    def is_measured(self) -> bool:
        return self._estimate < min(self.role.capacities.values())

    @property
    def wanted(self) -> Mapping[str, float]:
        """By those that take grants: flows, and the edges of meshes in place of their buyers."""
        if not (self._edges or self.role.buyers):
            return self._wanted
        flows = {flow: rate for flow, rate in self._wanted.items() if flow not in self.role.buyers}
        return flows | self._edge_rates()

    @property
    def load(self) -> float:
        """What the flows want, as far as it is granted. Once settled, this is what they enact."""
        grantees = self._ledger.grantees
        return sum(min(rate, grantees[flow].granted) for flow, rate in self.wanted.items())

    @property
    def imbalance(self) -> float:
        """How far the wanted rates are from filling a priced link, or from fitting any: 0 to 1."""
        wanted = sum(self._wanted.values())
        capacity = self.effective_capacity
        if not wanted or (wanted < capacity and (not self.price or self._link_bounds.is_active)):
            return 0.0
        return abs(wanted - capacity) / max(wanted, capacity)

    @property
    def usable_share(self) -> float:
        return self.effective_capacity / self._capacity

    @property
    def effective_capacity(self) -> float:
        """What the bounds on the link leave of its capacity. They never take from the floors."""
        if not self._link_bounds.is_active:
            return self._capacity
        return min(self._capacity, max(self._link_bounds.ceiling, sum(self._floors().values()), LEAST_RATE))

    def adopt(self, role: LinkRole) -> None:
        self.role = role
        self._needs = {flow: need for flow, need in self._needs.items() if flow in role.flows}
        self._ledger.adopt(min(self._estimate, *role.capacities.values()), role.flows)
        had_bounds = self._link_bounds.bounds
        self._link_bounds.adopt(role, self.capacities, self.speed)
        self._review_flows(force=bool(had_bounds or role.bounds))

    def hold_raises(self) -> None:
        self._ledger.hold_raises()

    def forget_grants(self) -> None:
        self._ledger.forget()
        self._review_flows(force=True)

    def observe(self, latency: float, queueing: float) -> None:
        self._link_bounds.latency, self._link_bounds.queueing = latency, queueing

    def resize(self, estimate: float) -> bool:
        """Takes a measured capacity, and says whether that changes anything."""
        self._estimate = estimate
        capacity = min(estimate, *self.role.capacities.values())
        if capacity == self._ledger.capacity:
            return False
        self._ledger.capacity = capacity
        self._link_bounds.adopt(self.role, self.capacities, self.speed)
        self._review_flows()
        return True

    def hears(self) -> Iterator[Interest]:
        yield from self._interests(Claim)
        yield from (
            (edge.owner, Need, self.name, flow) for flow, edge in self.role.flows.items() if edge.is_edge
        )
        yield from self._link_bounds.interests(Tolerance)

    def says(self) -> Iterator[Interest]:
        yield from self._interests(Grant)
        yield from self._link_bounds.interests(Strain)

    def receive(self, message: ControlMessage) -> None:
        if type(message) is Claim:
            grantee = self._ledger.grantees[message.flow]
            had_lapsed = grantee.has_lapsed
            self._ledger.receive(message)
            self._needs_grants = True
            if had_lapsed and not grantee.has_lapsed:
                self._review_flows()
        elif type(message) is Need:
            self._needs[message.flow], self._has_new_needs = message, True
        elif type(message) is Tolerance:
            ceiling = self._link_bounds.ceiling
            self._link_bounds.receive(message)
            if self._link_bounds.ceiling != ceiling:
                self._retarget(force=True)

    def tick(self) -> bool:
        if not self._ledger.reclaim_lapsed():
            return self._needs_grants
        self._review_flows()
        return True

    def act(self) -> None:
        if self._has_new_needs:
            self._has_new_needs = False
            self._retarget()
        if self._needs_grants:
            self._ledger.grant(self.effective_capacity if self._link_bounds.is_active else inf)
            self._needs_grants = self._exchange.now < self._ledger.raises_from
            if self._needs_grants:
                self._agenda.wake(self, self._ledger.raises_from)

    def recheck(self) -> None:
        """A host has gone silent or come back, which may end a wait."""
        self._needs_grants = True

    def _interests(self, kind: type[ControlMessage]) -> Iterator[Interest]:
        return ((crossing.owner, kind, self.name, flow) for flow, crossing in self.role.flows.items())

    def _review_flows(self, force: bool = False) -> None:
        grantees, capacity = self._ledger.grantees, self._ledger.capacity
        present = {
            f: grantee.crossing
            for f, grantee in grantees.items()
            if not (grantee.has_lapsed or grantee.crossing.leaving)
        }
        edges = {flow: crossing for flow, crossing in present.items() if crossing.is_edge}
        active = {
            flow: crossing for flow, crossing in present.items() if flow not in edges
        } | self.role.buyers
        stranded = sum(grantee.held for grantee in grantees.values() if grantee.has_lapsed)
        usable = max(capacity - stranded, capacity * FALLBACK_SHARE)
        if (active, edges, usable) == (self._active, self._edges, self._capacity) and not force:
            self._needs_grants = True
            return
        self._active, self._edges, self._capacity = active, edges, usable
        self._wanted = {flow: rate for flow, rate in self._wanted.items() if flow in active}
        self._retarget(force=True)
        self._flows_changed()

    @abstractmethod
    def _flows_changed(self) -> None:
        """The active flows or their capacity have changed."""

    def _floors(self) -> dict[str, float]:
        """A flow that wants less than its floor has no more to send."""
        return {flow: min(c.floor, self._wanted.get(flow, c.floor)) for flow, c in self._active.items()}

    def _edge_rates(self) -> dict[str, float]:
        needs = self._needs
        return {
            flow: min(needs[flow].wanted, self._capacity) if flow in needs else 0.0 for flow in self._edges
        }

    def _warn_if_overbooked(self, reserved: float) -> None:
        was_overbooked, self._is_overbooked = self._is_overbooked, reserved > self._capacity * OVERBOOKED
        if self._is_overbooked and not was_overbooked:
            capacities = self.role.capacities
            link = min(capacities, key=capacities.__getitem__)
            log.warning(
                "minimum rates need %.4g Mbit/s of %r, which has %.4g", reserved, link, self._capacity
            )

    def _retarget(self, force: bool = False) -> None:
        """Aims the grants at the wanted rates, unless they already cover them all."""
        grantees = self._ledger.grantees
        if not force and all(rate <= grantees[flow].target for flow, rate in self.wanted.items()):
            return
        floors = self._floors()
        self._warn_if_overbooked(sum(floors[flow] for flow in self._wanted))
        # A flow that has not spoken yet starts with an equal share.
        capacity = self.effective_capacity
        equal = capacity / max(len(floors), 1)
        wanted = {
            flow: max(self._wanted.get(flow, equal), floor, LEAST_RATE) for flow, floor in floors.items()
        }
        # The worths are unknown under the classic controller, and stale while a newcomer has not spoken.
        worth = self._worth if self._worth.keys() == floors.keys() else dict.fromkeys(floors, 1.0)
        if self._edges or self.role.buyers:
            targets = self._apportion_with_edges(capacity, wanted, floors, worth)
        else:
            targets = apportion(capacity, wanted, floors, worth) if floors else {}
        for flow, grantee in grantees.items():
            grantee.target = targets.get(flow, 0.0)
        self._needs_grants = True

    def _apportion_with_edges(
        self, capacity: float, wanted: dict[str, float], floors: dict[str, float], worth: dict[str, float]
    ) -> dict[str, float]:
        """An edge sends no more than it asks for, so what is spare goes to the flows, if there are any."""
        needs, buyers = self._edge_rates(), self.role.buyers
        wanted = {flow: rate for flow, rate in wanted.items() if flow not in buyers}
        floors = {flow: floors[flow] for flow in wanted}
        left = capacity - sum(needs.values())
        if wanted and sum(wanted.values()) <= left:
            return apportion(left, wanted, floors, worth) | needs
        # Edges are worth what their buyers bid. Without bids, all are cut alike.
        least = min(worth.values(), default=1.0)
        edge_worth = max((worth[buyer] for buyer in buyers if buyer in worth), default=least)
        wanted |= {flow: max(rate, LEAST_RATE) for flow, rate in needs.items()}
        floors |= {flow: min(rate, self._edges[flow].floor) for flow, rate in needs.items()}
        return apportion(capacity, wanted, floors, dict.fromkeys(needs, edge_worth) | worth) if wanted else {}
