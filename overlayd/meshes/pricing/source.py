"""The adaptive allocator at a mesh's source: packs trees at the links' terms, bids, and hands out plans."""

import logging
from collections.abc import Iterator
from math import inf
from operator import sub

from overlayd.config.errors import first_few, quote
from overlayd.config.quantities import MEGABIT, format_rate
from overlayd.config.scenario.schema import uplink_of
from overlayd.meshes.pricing.bidding import Bidding
from overlayd.meshes.pricing.packing.constraints import MET, NOTHING, Constraints
from overlayd.meshes.pricing.packing.graph import Arc, Graph
from overlayd.meshes.pricing.packing.packer import Packer, Work
from overlayd.meshes.pricing.packing.time_slicing import Slices
from overlayd.meshes.pricing.plans import PlanFollower, PlanWriter
from overlayd.pricing.role import WAIT_LIMIT, Agenda, Interest
from overlayd.session.exchange import Exchange
from overlayd.wire.meshes import MeshRole
from overlayd.wire.messages import Bid, ControlMessage, Quote
from overlayd.wire.messages.meshes import Blocked, Enacted

log = logging.getLogger(__name__)

# The least time between two bids, which bounds the work when round trips take no time.
PACE = 0.01
ROUNDS_PER_BID = 4
# A plan costs every host some messages, and the data a moment's unrest.
PLAN_GAP, PLAN_GAP_PER_HOST = 0.1, 0.002
# While the search goes on, a plan is replaced only for this much gain.
PLAN_GAIN = 0.003
# Measured capacities never rest, and plans that followed them closely would take a part of them.
MEASURED_PACE, MEASURED_PLAN_GAP = 0.5, 1.0
# A capacity or a rate that changes by this factor does not wait for those.
LEAP, URGENT = 1.15, 1.02
SAME_RATE = 1e-6
_MAX_NAMED = 3


class MeshSource(PlanFollower):
    """It follows its own plans like any other host."""

    def __init__(self, name: str, role: MeshRole, exchange: Exchange, agenda: Agenda) -> None:
        super().__init__(name, role, exchange, agenda)
        assert role.graph is not None
        self._bidding = Bidding(role.graph, exchange)
        self._writer = PlanWriter(name, exchange)
        self._packer = Packer()
        self._arcs: list[Arc] = []
        self._graph = Graph(role.source, [])
        self._blocked: set[tuple[str, str]] = set()
        self._slices = Slices(self._next_work)
        self._has_new_edges = self._has_new_terms = True
        self._has_leapt = False
        self._restated_at = self._planned_at = -inf
        # The packing that the hosts have, whether it suits the present terms, and when it may be replaced.
        self._planned, self._planned_graph = NOTHING, self._graph
        self._is_plan_outdated = False
        self._plan_at = -inf

    def adopt(self, role: MeshRole) -> None:
        assert role.graph is not None
        self._has_new_edges |= role != self.role
        super().adopt(role)
        self._bidding.adopt(role.graph)
        self._packer.is_rough = role.is_measured
        self._blocked.intersection_update(role.pairs)

    def recheck(self) -> None:
        self._has_new_edges = True

    def hears(self) -> Iterator[Interest]:
        yield from super().hears()
        yield from self._bidding.interests(Quote)
        if self.role.is_measured:
            yield from ((host, Enacted, self.name, host) for host in (self.role.source, *self.role.receivers))
        yield from ((sender, Blocked, self.name, sender, receiver) for sender, receiver in self.role.pairs)

    def says(self) -> Iterator[Interest]:
        yield from self._bidding.interests(Bid)
        yield from self._writer.interests(self.role)

    def receive(self, message: ControlMessage) -> None:
        if type(message) is Quote:
            before = self._bidding.capacity(message.link)
            self._has_new_terms |= self._bidding.receive(message)
            self._has_leapt |= not before / LEAP < self._bidding.capacity(message.link) < before * LEAP
        elif type(message) is Enacted:
            # A shortfall with nothing refused is a backlog.
            relief = message.shortfall if message.share == 1 else 0.0
            self._has_new_terms |= self._bidding.relieve(uplink_of(message.host), relief)
        elif type(message) is Blocked:
            pair = message.sender, message.receiver
            if message.is_blocked != (pair in self._blocked):
                self._blocked ^= {pair}
                self._has_new_edges = True
        else:
            super().receive(message)

    def tick(self) -> bool:
        return self._has_new_terms

    def act(self) -> None:
        super().act()
        try:
            self._agenda.wake(self, self._slices.run(self._exchange.now))
        except (ArithmeticError, ValueError) as error:
            # Quotes are another host's word, and may span more than floats can. The last plan stands.
            log.error("cannot compute the rates of mesh %r: %r", self.name, error)
            self._packer, self._slices = Packer(), Slices(self._next_work)
            self._packer.is_rough, self._is_plan_outdated = self.role.is_measured, False
            self._arcs, self._graph = [], Graph(self.role.source, [])

    def _next_work(self, now: float) -> Work | None:
        if self._has_new_edges or (self._has_new_terms and not self._is_waiting(now)):
            return self._restate(now)
        if self._graph.arcs and not self._packer.is_settled:
            return self._search()
        if self._is_plan_due():
            if now >= self._next_plan_at():
                return self._hand_out(now)
            self._agenda.wake(self, self._next_plan_at())
        return None

    def _is_waiting(self, now: float) -> bool:
        is_following = self.role.is_measured and not self._packer.constraints.tolls
        pace = PLAN_GAP if self._has_leapt else MEASURED_PACE
        due_at = self._restated_at + (pace if is_following else PACE)
        if now < due_at:
            self._agenda.wake(self, due_at)
            return True
        is_silent = self._exchange.is_silent
        return now < self._bidding.bid_at + WAIT_LIMIT and not all(map(is_silent, self._bidding.awaited()))

    def _restate(self, now: float) -> Work:
        role, has_new_edges = self.role, self._has_new_edges or not self._arcs
        self._has_new_edges = self._has_new_terms = self._has_leapt = False
        self._restated_at = now
        if has_new_edges:
            absent = set(filter(self._exchange.is_silent, role.receivers))
            arcs = self._bidding.arcs(absent, self._blocked)
            yield 20 * len(arcs)
            if arcs != self._arcs:
                self._arcs, self._graph = arcs, Graph(role.source, arcs)
                self._is_plan_outdated = True
                # The old plan serves better than a first guess would.
                self._plan_at = max(self._plan_at, now + self._plan_gap() / 2 if self.rate else now)
                yield 50 * len(arcs)
            reached = set(self._graph.hosts)
            self.unreached = tuple(host for host in role.receivers if host not in reached)
        if not self._graph.arcs:
            self._bidding.withdraw()
            self.want(self.rate, self.wanted)
            return
        capacities = self._bidding.capacities(self.leaves_room)
        constraints = Constraints(self._graph, capacities, self._bidding.tolls(), role.utility, role.rate)
        has_new_rate = role.rate != self._packer.constraints.fixed_rate
        yield 4 * self._graph.size
        yield from self._packer.restate(constraints)
        if not self._is_plan_outdated:
            self._is_plan_outdated = has_new_rate or constraints.fullest(self._planned) > 1 + SAME_RATE
        yield from self._search()

    def _search(self) -> Work:
        packer = self._packer
        for _ in range(ROUNDS_PER_BID):
            if not (packer.is_settled or self._has_new_edges):
                self.iterations += 1
                yield from packer.improve()
                if packer.is_settled:
                    yield from self._thin()
            yield from self._offer_plan()
        self._bidding.bid(packer, packer.is_settled)
        if packer.is_settled:
            self.reason = self._why_short()
            self.want(self.rate, self.wanted)
        yield (100 if packer.is_settled else 4) * len(self._graph.keys)

    def _thin(self) -> Work:
        """Hosts that need a plan are not kept waiting long for one with fewer trees."""
        offer_at = self._exchange.now + PLAN_GAP
        for units in self._packer.thin(lambda: not self._has_new_edges):
            yield units
            if self._exchange.now >= max(offer_at, self._plan_at):
                offer_at = inf
                if self._is_worth_a_plan():
                    yield from self._offer_plan()

    def _offer_plan(self) -> Work:
        if self._exchange.now >= self._next_plan_at() and self._is_plan_due():
            yield from self._hand_out(self._exchange.now)

    def _next_plan_at(self) -> float:
        packer, planned = self._packer, self._planned
        if not (self.role.is_measured and planned.trees) or self._planned_graph is not self._graph:
            return self._plan_at
        if packer.best.rate > LEAP * planned.rate or packer.constraints.fullest(planned) > LEAP**2:
            return self._plan_at
        is_urgent = packer.best.rate > URGENT * planned.rate
        return max(self._plan_at, self._planned_at + (MEASURED_PACE / 2 if is_urgent else MEASURED_PLAN_GAP))

    def _is_plan_due(self) -> bool:
        if not self._graph.arcs:
            return self._is_plan_outdated
        packer, planned = self._packer, self._planned
        if packer.best is planned:
            return False
        if self._is_worth_a_plan():
            return True
        if not packer.is_settled or (self.role.is_measured and not packer.constraints.tolls):
            return False
        moved = sum(map(abs, map(sub, packer.best.weights, planned.weights)))
        return packer.best.trees != planned.trees or moved > SAME_RATE * planned.rate

    def _is_worth_a_plan(self) -> bool:
        packer = self._packer
        return self._is_plan_outdated or packer.constraints.advantage(packer.best, self._planned) > PLAN_GAIN

    def _hand_out(self, now: float) -> Work:
        self._planned = self._packer.best if self._graph.arcs else NOTHING
        self._is_plan_outdated, self._plan_at = False, now + self._plan_gap()
        self._planned_at, self._planned_graph = now, self._graph
        self.weights = self._writer.post(self.role, self._graph, self._planned)
        yield (100 + len(self._planned.trees) // 4) * len(self._arcs) + 300 * len(self._graph.hosts)

    def _why_short(self) -> str | None:
        wanted, rate = self.role.rate, self._packer.best.rate
        if wanted is None or rate >= MET * wanted:
            return None
        prices = {key: price for key, price in self._packer.prices.items() if price}
        names = [
            " to ".join(map(quote, key)) if isinstance(key, tuple) else quote(key)
            for key in sorted(prices, key=lambda key: -prices[key])
        ]
        return (
            f"only {format_rate(rate * MEGABIT)} of {format_rate(wanted * MEGABIT)} can reach every host; "
            f"too narrow: {first_few(names, _MAX_NAMED)}"
        )

    def _plan_gap(self) -> float:
        return PLAN_GAP + PLAN_GAP_PER_HOST * len(self._graph.hosts)
