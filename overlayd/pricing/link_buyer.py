"""How anything that is not a flow buys capacity: it speaks to link delegates just as a flow's owner does.

One buyer has one rate, in Mbit/s, on all its links. The role that owns it passes messages and ticks on.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from math import inf

from overlayd.pricing.grants import Leases
from overlayd.pricing.role import Interest
from overlayd.session.exchange import Exchange
from overlayd.wire.fields import LEAST_RATE, MAX_PRICE, MAX_RATE
from overlayd.wire.messages import Bid, Claim, ControlMessage, Grant, PriceUpdate, Quote, RateReport

# Rates closer than this need no new bid or offer.
SAME_RATE = 1e-6
# Ratios need a rate above zero, so an idle user bids this part of the capacity.
IDLE_SHARE = 1e-9


class LinkBuyer(ABC):
    def __init__(self, name: str, exchange: Exchange) -> None:
        self.name = name
        # Each link's delegate.
        self.links: Mapping[str, str] = {}
        self._exchange = exchange
        self.leases = Leases(exchange, name)

    @property
    def allowance(self) -> float:
        return self.leases.allowance

    @property
    def tightest(self) -> str | None:
        """The link with the smallest grant."""
        return min(self.links, key=lambda link: self.leases.by_link[link].allowance, default=None)

    @property
    def capacity(self) -> float:
        """That of the narrowest link, if known. A link with a single user has no price, only this."""
        return inf

    @property
    @abstractmethod
    def prices(self) -> dict[str, float]:
        """Each link's, in utility per Mbit/s."""

    def price_at(self, rate: float) -> float:
        """What one more Mbit/s would cost at this rate. It never falls as the rate rises."""
        return sum(self.prices.values())

    def awaited(self) -> Iterator[str]:
        """The delegates that have yet to answer the last bid."""
        return iter(())

    @abstractmethod
    def bid(self, wanted: float, marginal: float, surplus: float = 0.0) -> None:
        """`marginal` is what the last Mbit/s is worth, and `surplus` what is left of that at `capacity`."""

    def adopt(self, links: Mapping[str, str], in_use: float) -> None:
        for link, _ in self.links.items() - links.items():
            self._forget(link)
        self.links = links
        self.leases.adopt(links, in_use)

    def hears(self) -> Iterator[Interest]:
        return self._interests(Grant)

    def says(self) -> Iterator[Interest]:
        return self._interests(Claim)

    def receive(self, message: ControlMessage) -> bool:
        """Says whether the terms have changed, so that a new bid is due."""
        if type(message) is Grant:
            self.leases.receive(message)
        return False

    @abstractmethod
    def _forget(self, link: str) -> None: ...

    def _interests(self, kind: type[ControlMessage]) -> Iterator[Interest]:
        return ((delegate, kind, link, self.name) for link, delegate in self.links.items())


class AdaptiveBuyer(LinkBuyer):
    def __init__(self, name: str, exchange: Exchange) -> None:
        super().__init__(name, exchange)
        self.quotes: dict[str, Quote] = {}
        self._bids: dict[str, Bid] = {}

    @property
    def capacity(self) -> float:
        return min([quote.capacity for quote in self.quotes.values()], default=inf)

    @property
    def prices(self) -> dict[str, float]:
        return {link: quote.price for link, quote in self.quotes.items()}

    def price_at(self, rate: float) -> float:
        return sum([q.price + q.stiffness * (1 - q.anchor / rate) for q in self.quotes.values()])

    def awaited(self) -> Iterator[str]:
        for link, delegate in self.links.items():
            if is_unanswered(self._bids.get(link), self.quotes.get(link)):
                yield delegate

    def bid(self, wanted: float, marginal: float, surplus: float = 0.0) -> None:
        capacity = self.capacity
        wanted = min(max(wanted, IDLE_SHARE * capacity if capacity < inf else 0.0, LEAST_RATE), MAX_RATE)
        marginal = min(max(marginal, sum(self.prices.values())), MAX_PRICE)
        for link, delegate in self.links.items():
            quote, last = self.quotes.get(link), self._bids.get(link)
            basis, extra = quote.version if quote else 0, 0.0
            if quote and quote.capacity == capacity:
                extra, surplus = min(surplus, MAX_PRICE), 0.0
            if not repeats(last, basis, wanted, extra):
                bid = Bid(link, self.name, self._exchange.serial(), basis, wanted, marginal, extra)
                self._bids[link] = bid
                self._exchange.post(delegate, bid)

    def hears(self) -> Iterator[Interest]:
        yield from super().hears()
        yield from self._interests(Quote)

    def says(self) -> Iterator[Interest]:
        yield from super().says()
        yield from self._interests(Bid)

    def receive(self, message: ControlMessage) -> bool:
        if type(message) is not Quote:
            return super().receive(message)
        last, self.quotes[message.link] = self.quotes.get(message.link), message
        return last is None or (last.version, last.capacity) != (message.version, message.capacity)

    def _forget(self, link: str) -> None:
        self.quotes.pop(link, None)
        self._bids.pop(link, None)


class ClassicBuyer(LinkBuyer):
    """A lost report is not sent again, so the owner has to bid once an interval."""

    def __init__(self, name: str, exchange: Exchange) -> None:
        super().__init__(name, exchange)
        self._prices: dict[str, float] = {}

    @property
    def prices(self) -> dict[str, float]:
        return self._prices

    def bid(self, wanted: float, marginal: float, surplus: float = 0.0) -> None:
        for delegate in dict.fromkeys(self.links.values()):
            self._exchange.post(delegate, RateReport(self.name, min(wanted, MAX_RATE), 0.0))

    def hears(self) -> Iterator[Interest]:
        yield from super().hears()
        yield from ((delegate, PriceUpdate, link) for link, delegate in self.links.items())

    def says(self) -> Iterator[Interest]:
        yield from super().says()
        yield from ((delegate, RateReport, self.name) for delegate in self.links.values())

    def receive(self, message: ControlMessage) -> bool:
        if type(message) is PriceUpdate and message.link in self.links:
            self._prices[message.link] = message.price
        return super().receive(message)

    def _forget(self, link: str) -> None:
        self._prices.pop(link, None)


def is_unanswered(bid: Bid | None, quote: Quote | None) -> bool:
    """A link without a price answers only when it gets one."""
    return quote is None or (quote.price > 0 and bid is not None and quote.answered != bid.number)


def repeats(last: Bid | None, basis: int, wanted: float, surplus: float) -> bool:
    if last is None or last.basis != basis:
        return False
    return is_same_rate(last.wanted, wanted) and is_same_rate(last.surplus, surplus)


def is_same_rate(one: float, other: float) -> bool:
    return abs(one - other) <= SAME_RATE * other
