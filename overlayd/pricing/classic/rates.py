"""The asynchronous algorithm of Cui, Xue and Nahrstedt (their Table V): fixed steps at fixed intervals."""

from collections import deque
from collections.abc import Iterable, Iterator

from overlayd.config.host.controller import MAX_WINDOW_INTERVALS
from overlayd.pricing.curve import PRICE_RANGE
from overlayd.pricing.delay.link_side import crossing_point
from overlayd.pricing.delegate import LinkDelegate
from overlayd.pricing.owner import FlowOwner
from overlayd.pricing.role import Agenda, Interest, Role
from overlayd.session.exchange import Exchange
from overlayd.wire.fields import MAX_RATE
from overlayd.wire.messages import ControlMessage, PriceUpdate, RateReport
from overlayd.wire.share import Classic, FlowRole, LinkRole


class Estimates:
    """The recent reports of several quantities. When the window has none, the last one stands."""

    def __init__(self, settings: Classic) -> None:
        self._window = settings.window
        self._most = 2 * MAX_WINDOW_INTERVALS if settings.estimator == "average" else 1
        self._reports: dict[str, deque[tuple[float, float]]] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._reports

    def add(self, name: str, now: float, value: float) -> None:
        if name not in self._reports:
            self._reports[name] = deque(maxlen=self._most)
        self._reports[name].append((now, value))

    def keep_only(self, names: Iterable[str]) -> None:
        self._reports = {name: self._reports[name] for name in names if name in self._reports}

    def of(self, name: str, now: float) -> float:
        reports = self._reports.get(name)
        if reports is None:
            return 0.0
        while len(reports) > 1 and reports[0][0] < now - self._window:
            reports.popleft()
        return reports[0][1] if len(reports) == 1 else sum(value for _, value in reports) / len(reports)


class Metronome:
    """Wakes a role once an interval, by its own host's clock."""

    def __init__(self, role: Role, agenda: Agenda, interval: float, now: float) -> None:
        self._role, self._agenda, self._interval = role, agenda, interval
        self._next = now

    def is_due(self, now: float) -> bool:
        if now < self._next:
            return False
        # Beats that a stall has swallowed are not made up for.
        self._next = max(self._next + self._interval, now + self._interval / 2)
        self._agenda.wake(self._role, self._next)
        return True


class ClassicFlow(FlowOwner):
    def __init__(
        self, name: str, role: FlowRole, exchange: Exchange, agenda: Agenda, settings: Classic
    ) -> None:
        super().__init__(name, role, exchange, agenda)
        self._settings = settings
        self._metronome = Metronome(self, agenda, settings.interval, exchange.now)
        self._link_prices = Estimates(settings)
        self._relay_prices = Estimates(settings)
        self._parent_rate = Estimates(settings)
        self._listeners: list[str] = []

    def adopt(self, role: FlowRole) -> None:
        super().adopt(role)
        self._link_prices.keep_only(role.links)
        self._relay_prices.keep_only(role.children)
        self._parent_rate.keep_only([role.parent or ""])
        hosts = (*role.links.values(), *role.children.values(), role.parent_owner)
        self._listeners = [host for host in dict.fromkeys(hosts) if host is not None]

    def hears(self) -> Iterator[Interest]:
        yield from super().hears()
        yield from ((delegate, PriceUpdate, link) for link, delegate in self.role.links.items())
        yield from ((owner, RateReport, child) for child, owner in self.role.children.items())
        yield self.role.parent_owner, RateReport, self.role.parent

    def says(self) -> Iterator[Interest]:
        yield from super().says()
        yield from ((host, RateReport, self.name) for host in self._listeners)

    def receive(self, message: ControlMessage) -> None:
        now = self._exchange.now
        if type(message) is PriceUpdate:
            self._link_prices.add(message.link, now, message.price)
        elif type(message) is not RateReport:
            super().receive(message)
        elif message.flow == self.role.parent:
            self._parent_rate.add(message.flow, now, message.rate)
        else:
            self._relay_prices.add(message.flow, now, message.relay_price)

    def act(self) -> None:
        if self._metronome.is_due(self._exchange.now):
            self._update(self._exchange.now)
        self._enact(self.wanted)

    def _update(self, now: float) -> None:
        role = self.role
        if role.parent is not None and role.parent in self._parent_rate:
            excess = self.wanted - self._parent_rate.of(role.parent, now)
            self.relay_price = _projected(self.relay_price + self._settings.step * excess)
        self.network_price = sum(self._link_prices.of(link, now) for link in role.links)
        data_price = self.relay_price - sum(self._relay_prices.of(child, now) for child in role.children)
        best = self._best_rate(self.network_price + data_price)
        self.wanted = min(max(best, role.floor), self.demand, role.ceiling or MAX_RATE)
        report = RateReport(self.name, self.wanted, self.relay_price)
        for host in self._listeners:
            self._exchange.post(host, report)

    def _best_rate(self, price: float) -> float:
        return self.role.utility.inverse_marginal(price)


class ClassicLink(LinkDelegate):
    def __init__(
        self, name: str, role: LinkRole, exchange: Exchange, agenda: Agenda, settings: Classic
    ) -> None:
        super().__init__(name, role, exchange, agenda)
        self._settings = settings
        self._metronome = Metronome(self, agenda, settings.interval, exchange.now)
        self._rates = Estimates(settings)
        self._price = 0.0

    @property
    def price(self) -> float:
        return self._price

    def hears(self) -> Iterator[Interest]:
        yield from super().hears()
        yield from ((crossing.owner, RateReport, flow) for flow, crossing in self.role.flows.items())

    def says(self) -> Iterator[Interest]:
        yield from super().says()
        yield from ((crossing.owner, PriceUpdate, self.name) for crossing in self.role.flows.values())

    def receive(self, message: ControlMessage) -> None:
        if type(message) is RateReport:
            self._rates.add(message.flow, self._exchange.now, message.rate)
        else:
            super().receive(message)

    def act(self) -> None:
        # Meshes take no notice of this price, so a link that only they use has none.
        if self._edges and not self._active:
            self._price = 0.0
        elif self._metronome.is_due(self._exchange.now):
            self._update(self._exchange.now)
        super().act()

    def _flows_changed(self) -> None:
        self._rates.keep_only(self._active)

    def _update(self, now: float) -> None:
        self._wanted = {flow: self._rates.of(flow, now) for flow in self._active if flow in self._rates}
        load = sum(self._wanted.values()) + self._mesh_load()
        self._price = _projected(self._price + self._settings.step * (load - self._limit()))
        if self._link_bounds.bounds:
            self._link_bounds.report(self._effective_capacity(), sum(self._floors().values()))
        update = PriceUpdate(self.name, self.price)
        for owner in dict.fromkeys(crossing.owner for crossing in self._active.values()):
            self._exchange.post(owner, update)
        self._retarget()

    def _mesh_load(self) -> float:
        """Fixed rates count in full. Other meshes would take everything, so they count as one more flow."""
        rates = self._edge_rates()
        fixed = sum(rate for flow, rate in rates.items() if self._edges[flow].floor)
        return fixed + min(sum(rates.values()) - fixed, self._capacity / (len(self._active) + 1))

    def _limit(self) -> float:
        return self._effective_capacity() if self._link_bounds.is_active else self._capacity

    def _effective_capacity(self) -> float:
        """The paper's: the load at which the bounds' cost meets the price."""
        most = min(self._capacity, self._link_bounds.reach)
        return crossing_point(lambda load: self._link_bounds.cost(load) - self._price, 0.0, most)


def _projected(price: float) -> float:
    return min(max(price, 0.0), PRICE_RANGE)
