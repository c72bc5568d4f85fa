"""The links that a topic crosses, in its own terms: rates in messages per second, prices for each message.

The legs of host `None` serve the whole topic, and those of any other host only its branch.
"""

from collections.abc import Collection, Mapping
from math import inf

from overlayd.pricing.link_buyer import SAME_RATE, AdaptiveBuyer, ClassicBuyer, LinkBuyer
from overlayd.session.exchange import Exchange
from overlayd.wire.fields import MAX_PRICE, MAX_RATE
from overlayd.wire.topics import Leg

# In Mbit/s, for a branch that crosses no known link.
UNPACED = 10_000.0


class LinkCosts:
    def __init__(self, exchange: Exchange, is_classic: bool) -> None:
        self.buyers: dict[str, LinkBuyer] = {}
        self._exchange = exchange
        self._kind = ClassicBuyer if is_classic else AdaptiveBuyer
        self._legs: Mapping[str, Leg] = {}
        # What the messages have been seen to take. On measured legs, it replaces what was declared.
        self._seen_megabits: float | None = None
        # The hosts whose legs are measured, and whether any of their links is declared too.
        self._measured: dict[str | None, bool] = {}
        # Each leg's megabits for a message, and its buyer.
        self._by_host: dict[str | None, list[tuple[float, LinkBuyer]]] = {}

    def adopt(self, legs: Mapping[str, Leg], rate: float, carried: Collection[str]) -> None:
        self.buyers = {name: self.buyers.get(name) or self._kind(name, self._exchange) for name in legs}
        self._legs = legs
        self._measured = {leg.host: leg.is_declared for leg in legs.values() if leg.is_measured}
        for name, leg in legs.items():
            is_used = leg.host is None or leg.host in carried
            self.buyers[name].adopt(leg.links, min(rate * self.megabits(leg), MAX_RATE) if is_used else 0.0)
        self._group()

    def resize(self, megabits: float | None) -> bool:
        """Takes what a message has been seen to cost, and says whether that changes anything."""
        if megabits == self._seen_megabits or not self._measured:
            return False
        self._seen_megabits = megabits
        self._group()
        return True

    def megabits(self, leg: Leg) -> float:
        return self._seen_megabits if leg.is_measured and self._seen_megabits else leg.megabits

    @property
    def has_measured_legs(self) -> bool:
        return bool(self._measured)

    def is_measured(self, host: str) -> bool:
        return host in self._measured

    def is_declared(self, host: str) -> bool:
        """False if all that is known of the way to the host is an estimate."""
        return self._measured.get(host, True)

    def of(self, *hosts: str | None) -> list[tuple[float, LinkBuyer]]:
        return [leg for host in hosts for leg in self._by_host.get(host, ())]

    def ceiling(self, *hosts: str | None) -> float:
        return min([buyer.capacity / megabits for megabits, buyer in self.of(*hosts)], default=inf)

    def granted(self, host: str | None) -> float:
        return min([buyer.allowance / megabits for megabits, buyer in self.of(host)], default=inf)

    def price(self, *hosts: str | None) -> float:
        return sum(megabits * sum(buyer.prices.values()) for megabits, buyer in self.of(*hosts))

    def toll(self, host: str | None, rate: float) -> float:
        """What the rate costs on the host's legs. It is infinite if it cannot be had."""
        return inf if self.ceiling(host) < rate * (1 - 2 * SAME_RATE) else rate * self.price(host)

    def bid(self, hosts: Collection[str], rate: float, worth: float, surplus: float) -> None:
        """Asks for the rate on the way to these hosts, and for nothing elsewhere."""
        for host, legs in self._by_host.items():
            for megabits, buyer in legs:
                if host in hosts or (host is None and hosts):
                    is_held = rate * megabits >= buyer.capacity * (1 - 2 * SAME_RATE)
                    buyer.bid(rate * megabits, worth / megabits, surplus / megabits if is_held else 0.0)
                else:
                    # A link's price starts from its lowest marginal value, which must not be this one.
                    buyer.bid(0.0, MAX_PRICE)

    def allowances(self, hosts: Collection[str]) -> dict[str, float]:
        """The Mbit/s that each may be sent. They share what is granted to the whole topic."""

        def granted(host: str | None) -> float:
            return min([UNPACED, *(buyer.allowance for _, buyer in self.of(host))])

        return {host: min(granted(host), granted(None) / len(hosts)) for host in hosts}

    def _group(self) -> None:
        self._by_host = {}
        for name, leg in self._legs.items():
            self._by_host.setdefault(leg.host, []).append((self.megabits(leg), self.buyers[name]))
