"""A flow owner of the adaptive controller.

Each tree works in rounds of its own. Demands go up, each summing a subtree; the root picks its rate;
offers go down, and each flow bids on its links. A flow holds its next demand until its children and links
have answered, so one round carries one price step. An offer names the demand that it rests on, and a bid
the quote, so a link can tell which bids are fresh however messages cross.
"""

from collections.abc import Iterator
from math import inf

from overlayd.pricing.curve import MAX_TERMS, for_wire, thin
from overlayd.pricing.link_buyer import is_same_rate, is_unanswered, repeats
from overlayd.pricing.owner import FlowOwner
from overlayd.pricing.price_rule import TOLERANCE
from overlayd.pricing.role import WAIT_LIMIT, Agenda, Interest
from overlayd.pricing.subtree_value import Decision, SubtreeValue
from overlayd.session.exchange import Exchange
from overlayd.wire.fields import MAX_RATE
from overlayd.wire.messages import Bid, ControlMessage, Demand, Offer, Quote
from overlayd.wire.share import FlowRole

# The least time before a subtree is valued again, which bounds the work when round trips take no time.
PACE = 0.01
MAX_VALUES = 64


class AdaptiveFlow(FlowOwner):
    def __init__(self, name: str, role: FlowRole, exchange: Exchange, agenda: Agenda) -> None:
        super().__init__(name, role, exchange, agenda)
        self._quotes: dict[str, Quote] = {}
        self._demands: dict[str, Demand] = {}
        self._offer: Offer | None = None
        self._is_offer_new = False
        self._bids: dict[str, Bid] = {}
        self._offers: dict[str, Offer] = {}

        self._values: dict[int, SubtreeValue] = {}
        self._version = 0
        self._valued_at = -inf
        self._valued_rate = 0.0
        self._is_outdated = True
        self._owes_demand = False
        self._decided_version = 0
        self._asked_at = exchange.now
        self._late: set[Interest] = set()

    def adopt(self, role: FlowRole) -> None:
        before = self.role
        super().adopt(role)
        links = {link for link, delegate in role.links.items() if before.links.get(link) == delegate}
        children = {child for child, owner in role.children.items() if before.children.get(child) == owner}
        self._quotes = {link: quote for link, quote in self._quotes.items() if link in links}
        self._bids = {link: bid for link, bid in self._bids.items() if link in links}
        self._demands = {child: demand for child, demand in self._demands.items() if child in children}
        self._offers = {child: offer for child, offer in self._offers.items() if child in children}
        if role != before:
            self._is_outdated = True
            self._asked_at = self._exchange.now
            self._late.clear()

    @property
    def potential(self) -> float:
        value = self._values.get(self._decided_version)
        # On links without a price the grants are all there is; at a price, the flow could buy more.
        return max(self.rate, value.curve[-1][0]) if value and self.network_price else self.rate

    def limit_to(self, demand: float) -> None:
        self._is_outdated |= demand != self.demand
        super().limit_to(demand)

    def hears(self) -> Iterator[Interest]:
        yield from super().hears()
        yield from ((delegate, Quote, link, self.name) for link, delegate in self.role.links.items())
        yield from ((owner, Demand, child) for child, owner in self.role.children.items())
        yield self.role.parent_owner, Offer, self.name

    def says(self) -> Iterator[Interest]:
        yield from super().says()
        yield from ((delegate, Bid, link, self.name) for link, delegate in self.role.links.items())
        yield from ((owner, Offer, child) for child, owner in self.role.children.items())
        yield self.role.parent_owner, Demand, self.name

    def receive(self, message: ControlMessage) -> None:
        if type(message) is Quote:
            quote = self._quotes.get(message.link)
            if quote is None or quote.version != message.version or quote.capacity != message.capacity:
                self._is_outdated = True
            self._quotes[message.link] = message
            self._late.discard((Quote, message.link))
        elif type(message) is Demand:
            demand = self._demands.get(message.flow)
            if demand is None or demand.version != message.version:
                self._is_outdated = True
            self._demands[message.flow] = message
            self._late.discard((Demand, message.flow))
        elif type(message) is Offer:
            self._is_offer_new |= message != self._offer
            self._offer = message
            self._late.discard((Offer,))
        else:
            super().receive(message)

    def tick(self) -> bool:
        late: set[Interest] = set()
        if self._exchange.now > self._asked_at + WAIT_LIMIT:
            late.update(self._awaited())
            if not late and self._decided_version != self._version:
                late.add((Offer,))
            self._late |= late
        return super().tick() or bool(late)

    def act(self) -> None:
        if self._is_offer_new and self._offer is not None:
            self._is_offer_new, self._owes_demand = False, True
            if self._offer.basis in self._values:
                self._decide(self._offer.basis, self._offer.wanted, self._offer.pressure)
        if (self._is_outdated or self._owes_demand) and next(self._awaited(), None) is None:
            self._report()
        if self._decided_version != self._version and self._decides_alone():
            is_fed = self.role.parent is not None and self._offer is not None
            self._decide(self._version, self._offer.wanted if is_fed and self._offer else self.demand, 0.0)
            if self._is_outdated:
                self._agenda.wake(self, self._valued_at + PACE)
        self._enact(MAX_RATE)

    def _decides_alone(self) -> bool:
        parent_owner = self.role.parent_owner
        return parent_owner is None or (Offer,) in self._late or self._exchange.is_silent(parent_owner)

    def _awaited(self) -> Iterator[Interest]:
        is_silent = self._exchange.is_silent
        for child, owner in self.role.children.items():
            demand, offer = self._demands.get(child), self._offers.get(child)
            is_open = demand is None or (offer is not None and demand.round != offer.round)
            if is_open and (Demand, child) not in self._late and not is_silent(owner):
                yield Demand, child
        for link, delegate in self.role.links.items():
            is_open = is_unanswered(self._bids.get(link), self._quotes.get(link))
            if is_open and (Quote, link) not in self._late and not is_silent(delegate):
                yield Quote, link

    def _report(self) -> None:
        """Values the latest quotes and demands, and tells the parent."""
        now = self._exchange.now
        if self._is_outdated:
            if now < self._valued_at + PACE:
                self._agenda.wake(self, self._valued_at + PACE)
                return
            self._is_outdated, self._valued_at, self._asked_at = False, now, now
            self._valued_rate = self.wanted or min((q.anchor for q in self._quotes.values()), default=1.0)
            self._version = self._exchange.serial()
            self._values[self._version] = SubtreeValue(
                self.role, self._valued_rate, self._quotes, self._demands
            )
            if len(self._values) > MAX_VALUES:
                del self._values[next(iter(self._values))]
        self._owes_demand = False
        if self.role.parent_owner is not None:
            curve = for_wire(thin(self._values[self._version].curve, self._valued_rate))
            demand = Demand(self.name, self._offer.round if self._offer else 0, self._version, curve)
            self._exchange.post(self.role.parent_owner, demand)

    def _decide(self, version: int, offered: float, pressure: float) -> None:
        for older in [known for known in self._values if known < version]:
            del self._values[older]
        value = self._values[version]
        decision = value.decide(offered, pressure)
        self._decided_version, self._asked_at = version, self._exchange.now
        self.wanted, self.relay_price = decision.wanted, decision.relay_price
        self.network_price = decision.network_price
        is_approximate = self.role.utility.kind != "log" or len(value.curve) > MAX_TERMS
        if is_approximate and abs(self.wanted - self._valued_rate) > TOLERANCE * self.wanted:
            self._is_outdated = True
        for link in self.role.links:
            self._bid(link, value, decision)
        for child, demand in value.demands.items():
            if child in self.role.children and demand.curve:
                self._make_offer(child, demand, decision)

    def _bid(self, link: str, value: SubtreeValue, decision: Decision) -> None:
        quote, last = value.quotes.get(link), self._bids.get(link)
        basis = quote.version if quote else 0
        surplus = decision.surplus if link == value.narrowest else 0.0
        if repeats(last, basis, self.wanted, surplus):
            return
        bid = Bid(link, self.name, self._exchange.serial(), basis, self.wanted, decision.marginal, surplus)
        self._bids[link] = bid
        self._exchange.post(self.role.links[link], bid)

    def _make_offer(self, child: str, demand: Demand, decision: Decision) -> None:
        # Anything above the child's own limit is the same to it, so a quiet subtree hears nothing.
        limit, last = demand.curve[-1][0], self._offers.get(child)
        wanted, pressure = (limit, 1.0) if limit < self.wanted else (self.wanted, decision.pressure)
        if (
            last
            and last.basis == demand.version
            and is_same_rate(last.wanted, wanted)
            and is_same_rate(last.pressure, pressure)
        ):
            return
        self._offers[child] = offer = Offer(child, self._exchange.serial(), demand.version, wanted, pressure)
        self._exchange.post(self.role.children[child], offer)
