"""Grants keep a link within its capacity while prices are still moving.

A cut takes effect when the owner hears of it, and only its confirmation frees capacity for a raise.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf

from overlayd.session.exchange import Exchange
from overlayd.wire.messages import Claim, Grant
from overlayd.wire.share import Crossing

# An owner falls back at its first tick after LEASE without contact. The delegate counts on that from
# RECLAIM, which allows for the tick and for clocks that run 10% apart.
LEASE = 3.5
RECLAIM = 4.4
FALLBACK_SHARE = 0.25
# How much later than its delegate an owner may take up a plan: after a few losses, or a short pause.
PLAN_SKEW, SKEW_ROUND_TRIPS = 0.8, 4
_NEGLIGIBLE = 1e-6
_SURCHARGE_STEPS = 6


def fallback(rate: float, floor: float) -> float:
    """What is left of a grant once its lease has lapsed."""
    return min(rate, max(floor, rate * FALLBACK_SHARE))


def apportion(
    capacity: float, wanted: Mapping[str, float], floors: Mapping[str, float], worth: Mapping[str, float]
) -> dict[str, float]:
    """The wanted rates, adjusted to fill the capacity.

    What is spare goes to all alike, so that an idle stream can start at once.
    Only what lies above the floors is cut, and most from the flows whose last Mbit/s is `worth` least: as
    much as one surcharge on all would cut from flows with log utilities.
    """
    total, reserved = sum(wanted.values()), sum(floors.values())
    if reserved >= capacity:
        return {flow: floor * capacity / reserved for flow, floor in floors.items()}
    if total <= capacity:
        return {flow: rate + (capacity - total) / len(wanted) for flow, rate in wanted.items()}
    room, surcharge = capacity - reserved, 0.0
    for _ in range(_SURCHARGE_STEPS):
        extras = {f: (rate - floors[f]) / (1 + surcharge / worth[f]) for f, rate in wanted.items()}
        total = sum(extras.values())
        if total < room * (1 + _NEGLIGIBLE):
            break
        # Newton's method on 1 / total, which is nearly linear.
        slope = sum(extra / total / (worth[flow] + surcharge) for flow, extra in extras.items())
        surcharge += (total / room - 1) / slope
    return {flow: floors[flow] + extra * room / max(total, room) for flow, extra in extras.items()}


def revocation(link: str, flow: str) -> Grant:
    """A grant with no tenure takes the whole allowance away."""
    return Grant(link, flow, 0, 0, 0.0, 0)


class Lease:
    """The owner's side: how much one flow may put on one link."""

    def __init__(self, exchange: Exchange, link: str, flow: str, delegate: str, allowance: float) -> None:
        self.delegate = delegate
        self.allowance = allowance
        self._exchange = exchange
        self._link, self._flow = link, flow
        self._tenure = self._term = self._recall = 0
        self._began_at = exchange.now
        self._has_lapsed = False

    def receive(self, grant: Grant) -> None:
        if not grant.tenure:
            self.allowance = 0.0
            self._begin_term()
        elif grant.tenure != self._tenure:
            self._tenure = grant.tenure
            self._begin_term()
        elif grant.term == self._term:
            self.allowance = grant.rate
            self._has_lapsed = False
            if grant.recall != self._recall:
                self._recall = grant.recall
                self._claim()

    def lapse_if_due(self, floor: float) -> bool:
        renewed_at = max(self._began_at, self._exchange.confirmed_at(self.delegate))
        if self._has_lapsed or self._exchange.now < renewed_at + LEASE:
            return False
        self._has_lapsed = True
        self.allowance = fallback(self.allowance, floor)
        self._begin_term()
        return True

    def _begin_term(self) -> None:
        """Disowns all grants that are still on their way."""
        self._term, self._recall = self._exchange.serial(), 0
        self._claim()

    def _claim(self) -> None:
        claim = Claim(self._link, self._flow, self._tenure, self._term, self.allowance, self._recall)
        self._exchange.post(self.delegate, claim)


class Leases:
    """One flow's lease on each of its links."""

    def __init__(self, exchange: Exchange, flow: str) -> None:
        self.by_link: dict[str, Lease] = {}
        self._exchange = exchange
        self._flow = flow

    @property
    def allowance(self) -> float:
        """The most that may be sent now."""
        return min([lease.allowance for lease in self.by_link.values()], default=inf)

    def adopt(self, links: Mapping[str, str], in_use: float) -> None:
        """`links` gives each link's delegate. A new one is told that `in_use` is being sent already."""
        known, self.by_link = self.by_link, {}
        for link, delegate in links.items():
            lease = known.get(link)
            if lease is None or lease.delegate != delegate:
                lease = Lease(self._exchange, link, self._flow, delegate, in_use)
            self.by_link[link] = lease

    def receive(self, grant: Grant) -> None:
        self.by_link[grant.link].receive(grant)

    def lapse_if_due(self, floor: float) -> bool:
        lapsed = [lease.lapse_if_due(floor) for lease in self.by_link.values()]
        return any(lapsed)


@dataclass(slots=True)
class Grantee:
    """What a delegate knows about one flow's grant."""

    crossing: Crossing
    tenure: int
    opened_at: float
    # The most that the owner may be using.
    held: float
    granted: float = 0.0
    target: float = 0.0
    term: int = 0
    recall: int = 0
    is_recalling: bool = False
    # Whether the owner has taken up a grant in this term, and so would fall back from it.
    is_leased: bool = False
    has_lapsed: bool = False


class Ledger:
    """The delegate's side: the grants on one link. Raises never take `held` above the capacity."""

    def __init__(self, exchange: Exchange, link: str) -> None:
        self.grantees: dict[str, Grantee] = {}
        self.capacity = 0.0
        # No grant rises before this time.
        self.raises_from = -inf
        self._exchange = exchange
        self._link = link

    def adopt(self, capacity: float, crossings: Mapping[str, Crossing]) -> None:
        self.capacity = capacity
        known, self.grantees = self.grantees, {}
        for flow, crossing in crossings.items():
            grantee = known.get(flow)
            if grantee is None or grantee.crossing.owner != crossing.owner:
                # An earlier delegate may have granted it anything.
                grantee = Grantee(crossing, 0, self._exchange.now, held=capacity)
                self._invite(flow, grantee)
            grantee.crossing = crossing
            self.grantees[flow] = grantee
        # A coordinator that has restarted does not know what ran before, and so cannot mark it as leaving.
        if any(self._may_be_in_use(grantee) for flow, grantee in known.items() if flow not in crossings):
            self.hold_raises()

    def hold_raises(self) -> None:
        self.raises_from = self._exchange.now + self._exchange.stretch(PLAN_SKEW, SKEW_ROUND_TRIPS)

    def forget(self) -> None:
        """Another delegate may have had the link meanwhile."""
        crossings = {flow: grantee.crossing for flow, grantee in self.grantees.items()}
        self.grantees = {}
        self.adopt(self.capacity, crossings)

    def receive(self, claim: Claim) -> None:
        grantee = self.grantees[claim.flow]
        if claim.tenure != grantee.tenure:
            return
        if claim.term != grantee.term:
            grantee.term, grantee.held = claim.term, claim.holding
            grantee.granted = claim.holding
            grantee.recall = 0
            grantee.is_recalling = grantee.is_leased = grantee.has_lapsed = False
        elif grantee.is_recalling and claim.recall == grantee.recall:
            grantee.held = grantee.granted
            grantee.is_recalling, grantee.is_leased = False, True

    def reclaim_lapsed(self) -> bool:
        """Takes back what owners that have long been out of contact must have given up."""
        found = False
        for flow, grantee in self.grantees.items():
            heard_at = max(grantee.opened_at, self._exchange.heard_at(grantee.crossing.owner))
            if not grantee.has_lapsed and self._exchange.now >= heard_at + RECLAIM:
                if grantee.is_leased or not grantee.term:
                    grantee.held = fallback(grantee.held, grantee.crossing.floor)
                grantee.has_lapsed = found = True
                self._invite(flow, grantee)
        return found

    def grant(self, ceiling: float = inf) -> None:
        """Moves each grant as far toward its target as is safe now."""
        room, short, is_freeing = min(self.capacity, ceiling), 0.0, False
        for grantee in self.grantees.values():
            room -= grantee.held
            if grantee.term:
                short += max(0.0, grantee.target - grantee.held)
                is_cut = grantee.target < grantee.held * (1 - _NEGLIGIBLE)
                is_freeing |= is_cut and not self._exchange.is_silent(grantee.crossing.owner)
        affordable = min(1.0, max(0.0, room) / short) if short else 1.0
        # Waiting for the cuts makes one raise in a moment, instead of one for each confirmation.
        if (is_freeing and affordable < 1) or self._exchange.now < self.raises_from:
            affordable = 0.0
        for flow, grantee in self.grantees.items():
            if grantee.term:
                self._move(
                    flow,
                    grantee,
                    min(grantee.target, grantee.held + affordable * max(0.0, grantee.target - grantee.held)),
                )

    def _may_be_in_use(self, grantee: Grantee) -> bool:
        owner, exchange = grantee.crossing.owner, self._exchange
        return bool(grantee.held) and not (
            grantee.crossing.leaving or owner == exchange.name or exchange.is_silent(owner)
        )

    def _move(self, flow: str, grantee: Grantee, rate: float) -> None:
        if not grantee.recall or (rate < grantee.granted * (1 - _NEGLIGIBLE) and not grantee.is_recalling):
            grantee.recall, grantee.is_recalling = self._exchange.serial(), True
        elif rate <= grantee.granted * (1 + _NEGLIGIBLE):
            return
        grantee.granted, grantee.held = rate, max(grantee.held, rate)
        grant = Grant(self._link, flow, grantee.tenure, grantee.term, rate, grantee.recall)
        self._exchange.post(grantee.crossing.owner, grant)

    def _invite(self, flow: str, grantee: Grantee) -> None:
        """Asks the owner to say what it holds."""
        grantee.tenure, grantee.term, grantee.granted = self._exchange.serial(), 0, 0.0
        self._exchange.post(grantee.crossing.owner, Grant(self._link, flow, grantee.tenure, 0, 0.0, 0))
