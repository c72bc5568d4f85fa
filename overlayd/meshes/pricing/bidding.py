"""A mesh's source as a buyer: it bids on each link for all the mesh's edges there together.

One edge's bid would say little, since the mesh can move its load to another. Rates are in Mbit/s.
"""

from collections import Counter
from collections.abc import Collection, Hashable, Iterator

from overlayd.config.scenario.meshes import reachable
from overlayd.meshes.pricing.packing.constraints import Toll
from overlayd.meshes.pricing.packing.graph import Arc
from overlayd.meshes.pricing.packing.packer import Packer
from overlayd.pricing.link_buyer import AdaptiveBuyer
from overlayd.pricing.role import Interest
from overlayd.session.exchange import Exchange
from overlayd.wire.fields import MAX_PRICE, MAX_RATE
from overlayd.wire.meshes import MeshGraph
from overlayd.wire.messages import Bid, Quote

# A toll rises as if the mesh had at least this part of the link, so that an unused link can be taken up.
LEAST_ANCHOR = 0.02
# Only a link that is this full has a surplus. It is bid again once it has changed by this part.
FULL = 0.97
SHOWN_CHANGE = 0.02
# A packing is never exact, and bids that followed its every twitch would keep the prices moving. So a load
# that is near its anchor is bid as the anchor. Near is a part of the capacity that grows as a run of bids
# drags on, and the toll there may differ from the price by so many times that part.
EXACT_BIDS, NEAR_STEP, NEAR, NEAR_PRICE = 40, 1e-4, 0.004, 5.0
RUN_GAP = 1.0
# Control messages come on top of a link's load, and would keep its queue full. They take about this much for
# each edge, and for the source and the coordinator.
CONTROL_RATE, OTHER_PARTNERS, MOST_ROOM = 0.003, 2, 0.1
# One process cannot send faster than this.
_SENDING, LAST_LIMIT = (), 10_000.0


class Bidding:
    """The packer's limits are keyed `link` for a capacity, `(link,)` for a toll, and by an edge's ends."""

    def __init__(self, graph: MeshGraph, exchange: Exchange) -> None:
        self._graph = graph
        self._exchange = exchange
        self._buyers: dict[str, AdaptiveBuyer] = {}
        self._shared: list[str] = []
        self._shown: dict[str, float] = {}
        self._reliefs: dict[str, float] = {}
        self._run = 0
        self.bid_at = exchange.now

    def adopt(self, graph: MeshGraph) -> None:
        # A link with other terms may have a bid that no longer holds, or have lost its bid.
        before, shown = self._graph.links, self._shown
        self._shown = {
            n: shown.get(n, 0.0) if before.get(n, k) == k else -1.0 for n, k in graph.links.items()
        }
        self._reliefs = {name: rate for name, rate in self._reliefs.items() if name in graph.links}
        known, self._buyers, self._graph = self._buyers, {}, graph
        for name, link in graph.links.items():
            buyer = self._buyers[name] = known.get(name) or AdaptiveBuyer(graph.buyer, self._exchange)
            buyer.adopt({name: link.delegate}, 0.0)
        self._shared = [name for name, link in graph.links.items() if link.is_shared]

    def interests(self, kind: type[Bid | Quote]) -> Iterator[Interest]:
        return ((link.delegate, kind, name, self._graph.buyer) for name, link in self._graph.links.items())

    def receive(self, quote: Quote) -> bool:
        """Says whether the terms have changed."""
        buyer, link = self._buyers[quote.link], self._graph.links[quote.link]
        before = self.capacity(quote.link)
        return buyer.receive(quote) and (link.is_shared or self.capacity(quote.link) != before)

    def relieve(self, link: str, rate: float) -> bool:
        """Leaves some of a link for a backlog, and says whether that changes anything."""
        before, self._reliefs[link] = self._reliefs.get(link, 0.0), rate
        return rate != before

    def awaited(self) -> Iterator[str]:
        return (delegate for name in self._shared for delegate in self._buyers[name].awaited())

    def arcs(self, absent: Collection[str], blocked: Collection[tuple[str, str]]) -> list[Arc]:
        arcs, links = [], self._graph.links
        for edge in self._graph.edges:
            ends = edge.sender, edge.receiver
            if edge.sender not in absent and edge.receiver not in absent and ends not in blocked:
                tolls = [(name,) for name in edge.links if links[name].is_shared]
                arcs.append(Arc(*ends, edge.cost, (*edge.links, *tolls, *([ends] if edge.capacity else []))))
        # The hosts that limited the mesh may be gone, and it needs some limit.
        source, free = self._exchange.name, [arc[:2] for arc in arcs if not arc.limits]
        if free and len(reachable(source, free)) == len(reachable(source, (arc[:2] for arc in arcs))):
            return [
                arc._replace(limits=(*arc.limits, _SENDING)) if arc.sender == source else arc for arc in arcs
            ]
        return arcs

    def capacities(self, leaves_room: bool) -> dict[Hashable, float]:
        capacities: dict[Hashable, float] = {name: self.capacity(name) for name in self._buyers}
        for name in self._reliefs.keys() & capacities.keys():
            capacities[name] -= min(self._reliefs[name], capacities[name] / 2)
        if leaves_room:
            for name, edges in Counter(name for edge in self._graph.edges for name in edge.links).items():
                declared = self._graph.links[name].capacity
                room = min(CONTROL_RATE * (edges + OTHER_PARTNERS), MOST_ROOM * declared)
                capacities[name] = min(capacities[name], declared - room)
        capacities[_SENDING] = LAST_LIMIT
        for edge in self._graph.edges:
            if edge.capacity:
                capacities[edge.sender, edge.receiver] = edge.capacity
        return capacities

    def tolls(self) -> dict[Hashable, Toll]:
        tolls: dict[Hashable, Toll] = {}
        for name in self._shared:
            quote = self._buyers[name].quotes.get(name)
            if quote is not None and quote.price > 0:
                slope = _slope(quote)
                tolls[(name,)] = Toll(quote.price - slope * quote.anchor, slope)
        return tolls

    def bid(self, packer: Packer, is_final: bool) -> None:
        now = self._exchange.now
        self._run = self._run + 1 if now < self.bid_at + RUN_GAP else 0
        self.bid_at = now
        loads = dict(zip(packer.constraints.graph.keys, packer.best.loads, strict=True))
        prices, worth, is_elastic = packer.prices, packer.worth, not packer.constraints.fixed_rate
        for name in self._buyers if is_final else self._shared:
            buyer, load = self._buyers[name], loads.get(name, 0.0)
            surplus = prices.get(name, 0.0) if load >= FULL * self.capacity(name) else 0.0
            if not self._graph.links[name].is_shared:
                self._show(name, surplus)
                continue
            quote = buyer.quotes.get(name)
            if quote and quote.stiffness and (is_elastic or load <= quote.anchor):
                load = quote.anchor if self._is_near(load, quote) else load
            buyer.bid(load, max(worth, surplus), surplus)

    def withdraw(self) -> None:
        self.bid_at = self._exchange.now
        for name, link in self._graph.links.items():
            if link.is_shared:
                self._buyers[name].bid(0.0, MAX_PRICE)
            else:
                self._show(name, 0.0)

    def _show(self, name: str, surplus: float) -> None:
        """A link that the mesh has to itself needs a bid only to show what more of it would be worth."""
        shown = self._shown.get(name, 0.0)
        if abs(surplus - shown) > SHOWN_CHANGE * shown:
            self._shown[name] = surplus
            self._buyers[name].bid(MAX_RATE if surplus else 0.0, surplus, surplus)

    def _is_near(self, load: float, quote: Quote) -> bool:
        near = min((self._run - EXACT_BIDS) * NEAR_STEP, NEAR)
        return abs(load - quote.anchor) <= near * min(
            quote.capacity, NEAR_PRICE * quote.price / _slope(quote)
        )

    def capacity(self, name: str) -> float:
        return min(self._buyers[name].capacity, self._graph.links[name].capacity)


def _slope(quote: Quote) -> float:
    return (quote.stiffness or quote.price) / max(quote.anchor, LEAST_ANCHOR * quote.capacity)
