"""Measures the round trip to the possible parents that the coordinator names."""

from math import inf

from overlayd.session.exchange import Exchange
from overlayd.session.peer import Address
from overlayd.wire.messages import Distance, Measure

MAX_MEASUREMENTS = 256
GIVE_UP_AFTER = 2.0
PING_INTERVAL = 0.05


class RttProbe:
    def __init__(self, exchange: Exchange) -> None:
        self.deadline = inf
        self._exchange = exchange
        self._pending: dict[str, tuple[int, float]] = {}
        self._reported: dict[str, Distance] = {}

    def begin(self, measure: Measure, address: Address) -> None:
        if measure.host == self._exchange.name or len(self._pending) >= MAX_MEASUREMENTS:
            return
        self._pending[measure.host] = (measure.round, self._exchange.now)
        self._exchange.introduce(measure.host, address)
        self._exchange.watch(measure.host, self, PING_INTERVAL)
        self.deadline = min(self.deadline, self._exchange.now + GIVE_UP_AFTER)

    def report_to(self, coordinator: str) -> None:
        exchange = self._exchange
        for host, (number, began_at) in list(self._pending.items()):
            has_answered = (
                exchange.heard_at(host) > began_at and exchange.confirmed_at(host) >= began_at - PING_INTERVAL
            )
            if has_answered and exchange.round_trip(host):
                self._reported[host] = Distance(host, number, exchange.round_trip(host))
                exchange.post(coordinator, self._reported[host])
            elif exchange.now < self._gives_up_at(host, began_at):
                continue
            del self._pending[host]
            exchange.unwatch(host, self)
        while len(self._reported) > MAX_MEASUREMENTS:
            exchange.retract(coordinator, self._reported.pop(next(iter(self._reported))))
        ends = (self._gives_up_at(host, began_at) for host, (_, began_at) in self._pending.items())
        self.deadline = min(ends, default=inf)

    def _gives_up_at(self, host: str, began_at: float) -> float:
        """A host that has answered the handshake gets the time for a few pings."""
        return began_at + max(GIVE_UP_AFTER, 6 * self._exchange.expected_round_trip(host))
