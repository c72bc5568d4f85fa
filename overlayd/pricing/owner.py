"""The part of a flow owner that both controllers share: turning grants into the enacted rate."""

from collections.abc import Iterator
from math import inf

from overlayd.pricing.grants import Leases
from overlayd.pricing.role import Agenda, Interest, Role
from overlayd.session.exchange import Exchange
from overlayd.wire.fields import MAX_RATE
from overlayd.wire.messages import Claim, ControlMessage, Grant, Supply
from overlayd.wire.share import FlowRole

# A smaller change of rate waits for a datagram that is going to the children anyway.
URGENT_CHANGE = 0.004


class FlowOwner(Role):
    """Subclasses decide what the flow wants. Rates are in Mbit/s."""

    def __init__(self, name: str, role: FlowRole, exchange: Exchange, agenda: Agenda) -> None:
        super().__init__(name, exchange, agenda)
        self.role = role
        self.rate = 0.0
        self.wanted = 0.0
        self.relay_price = 0.0
        self.network_price = 0.0
        # For a stream's first flows, the most that there is to send.
        self.demand = inf
        self._fed: list[str] = []
        self._leases = Leases(exchange, name)
        self._supply = 0.0
        self._announced = 0.0
        self._told: set[str] = set()

    def adopt(self, role: FlowRole) -> None:
        self.role = role
        self._leases.adopt(role.links, self.rate)
        # The sender paces the data, and may be another host.
        self._fed = list(
            dict.fromkeys([*role.children.values(), *([role.sender] if role.carries_data else [])])
        )
        self._told.intersection_update(self._fed)
        if not self._told.issuperset(self._fed):
            self._announced = 0.0

    @property
    def potential(self) -> float:
        """About what the flow would get if it had more to send."""
        return self.rate

    def limit_to(self, demand: float) -> None:
        self.demand = demand

    def hears(self) -> Iterator[Interest]:
        yield from ((delegate, Grant, link, self.name) for link, delegate in self.role.links.items())
        yield self.role.parent_owner, Supply, self.role.parent

    def says(self) -> Iterator[Interest]:
        yield from ((delegate, Claim, link, self.name) for link, delegate in self.role.links.items())
        yield from ((owner, Supply, self.name) for owner in self._fed)

    def receive(self, message: ControlMessage) -> None:
        if type(message) is Grant:
            self._leases.receive(message)
        elif type(message) is Supply:
            self._supply = message.rate

    def tick(self) -> bool:
        return self._leases.lapse_if_due(self.role.floor)

    def _enact(self, most: float) -> None:
        role, exchange = self.role, self._exchange
        rate = min(most, role.ceiling or MAX_RATE, MAX_RATE if role.parent is None else self._supply)
        rate = min(rate, self._leases.allowance)
        if exchange.is_silent(role.receiver if role.sender == exchange.name else role.sender):
            rate = 0.0
        if rate != self.rate:
            self.rate = rate
            self._told.clear()
        is_urgent = abs(rate - self._announced) > URGENT_CHANGE * rate
        for owner in self._fed:
            if owner not in self._told:
                self._told.add(owner)
                exchange.post(owner, Supply(self.name, rate), lazy=not is_urgent)
        if is_urgent:
            self._announced = rate
