"""A link delegate's side of the bounds that cross its link. Rates are in Mbit/s.

The bounds' dissatisfactions make load cost something before the link is full. The effective capacity is
the load at which that cost meets the price.
"""

from collections.abc import Callable, Iterator, Mapping
from math import inf

from overlayd.config.degradation import DEFAULT_PACKET_SIZE, QUEUE, Degradation, Measure
from overlayd.config.quantities import MEGABIT
from overlayd.pricing.curve import PRICE_RANGE
from overlayd.pricing.price_rule import Forecast
from overlayd.pricing.role import Interest
from overlayd.session.exchange import Exchange
from overlayd.wire.bounds import MAX_LEVEL, Bounding, Strain, Tolerance
from overlayd.wire.share import LinkRole

# No load is considered at which this link alone is so far over a bound.
OVERREACH = 10.0
_HALVINGS = 36
_NUDGE = 1e-4
_SAME_LEVEL = 2e-5


def crossing_point(excess: Callable[[float], float], low: float, high: float) -> float:
    """Where a rising function passes 0, from below, or the end of the range that is nearest to that."""
    if excess(high) <= 0:
        return high
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if excess(middle) <= 0 else (low, middle)
    return low


class LinkBounds:
    def __init__(self, exchange: Exchange, link: str) -> None:
        self.bounds: Mapping[str, Bounding] = {}
        self.tolerances: dict[str, Tolerance] = {}
        # The most load that the budgets allow, and the most that is worth considering.
        self.ceiling = self.reach = inf
        # What has been measured of a path: its propagation and its mean queueing.
        self.latency = self.queueing = 0.0
        self._exchange = exchange
        self._link = link
        self._members: dict[Measure, list[tuple[Degradation, float]]] = {}
        self._capacity = inf
        self._weights: dict[Measure, float] = {}
        self._said: dict[str, Strain] = {}
        self._live: set[str] | None = None
        self._worthwhile: tuple[Forecast, float, float] | None = None

    @property
    def is_active(self) -> bool:
        """A link whose capacity is not known adds nothing."""
        return bool(self.bounds) and self._capacity < inf

    def adopt(self, role: LinkRole, capacities: Mapping[str, float], speed: float) -> None:
        kept = {name for name, bound in role.bounds.items() if self.bounds.get(name) == bound}
        self.bounds = role.bounds
        self.tolerances = {name: said for name, said in self.tolerances.items() if name in kept}
        self._said = {name: said for name, said in self._said.items() if name in kept}
        self._members = {
            measure: [
                (role.degradations.get(link, _queue(capacity, speed)).as_seen_by(measure), capacity * MEGABIT)
                for link, capacity in capacities.items()
            ]
            for measure in {bound.measure for bound in role.bounds.values()}
        }
        self._capacity = min(capacities.values(), default=inf)
        self._live = None
        self._review()

    def interests(self, kind: type[Strain | Tolerance]) -> Iterator[Interest]:
        return ((bound.owner, kind, self._link, name) for name, bound in self.bounds.items())

    def receive(self, tolerance: Tolerance) -> None:
        last, self.tolerances[tolerance.bound] = self.tolerances.get(tolerance.bound), tolerance
        if not last or (last.dissatisfaction, last.budget) != (tolerance.dissatisfaction, tolerance.budget):
            self._review()

    def cost(self, load: float) -> float:
        """What one more Mbit/s takes from the bounds, in utility."""
        return sum([weight * self._slope(measure, load) for measure, weight in self._weights.items()])

    def load_worth_its_cost(self, forecast: Forecast, capacity: float) -> float:
        """Where the cost meets the price. Most of a link's news changes neither, so the answer is kept."""
        if self._worthwhile is None or self._worthwhile[:2] != (forecast, capacity):
            most = min(capacity, self.reach)
            load = crossing_point(lambda load: self.cost(load) - forecast.price_at(load), 0.0, most)
            self._worthwhile = (forecast, capacity, load)
        return self._worthwhile[2]

    def level(self, measure: Measure, load: float) -> float:
        return sum([kind.value(load * MEGABIT, capacity) for kind, capacity in self._members[measure]])

    def report(
        self, load: float, reserved: float, forecast: int = 0, price: float = 0.0, price_slope: float = 0.0
    ) -> None:
        """Tells the bounds what the link adds at `load`, where the flows' `price` falls by `price_slope`."""
        load, cost = min(load, self.reach), self.cost(min(load, self.reach))
        step = _NUDGE * (self._capacity - load) if self.is_active else 1.0
        stiffness = price_slope + (self.cost(load + step) - cost) / step
        sharers = max(1, sum(said.dissatisfaction > 0 for said in self.tolerances.values()))
        for name, bound in self.bounds.items():
            level = bound.times * self.level(bound.measure, load)
            slope = bound.times * self._slope(bound.measure, load)
            # The level falls by `response` for a unit of dissatisfaction, if the others' rises as much.
            response = sharers * slope**2 / stiffness if stiffness else 0.0
            if load >= self.reach and response and price > cost:
                response = level / (level / response + (price - cost) / slope)
            tolerance = self.tolerances.get(name)
            strain = Strain(
                self._link,
                name,
                forecast,
                tolerance.number if tolerance else 0,
                min(level, MAX_LEVEL),
                min(response, PRICE_RANGE),
                min(bound.times * self.level(bound.measure, reserved), MAX_LEVEL),
                self.latency,
                self.queueing,
            )
            if not _is_same(strain, self._said.get(name)):
                self._said[name] = strain
                self._exchange.post(bound.owner, strain)

    def _slope(self, measure: Measure, load: float) -> float:
        return MEGABIT * sum(
            [kind.slope(load * MEGABIT, capacity) for kind, capacity in self._members[measure]]
        )

    def _review(self) -> None:
        self._worthwhile = None
        self._weights, budgets = {}, {name: bound.budget for name, bound in self.bounds.items()}
        for name, tolerance in self.tolerances.items():
            bound, budgets[name] = self.bounds[name], tolerance.budget
            if weight := bound.times * tolerance.dissatisfaction:
                self._weights[bound.measure] = self._weights.get(bound.measure, 0.0) + weight
        self.ceiling = self._most_within(budgets)
        # A bound that cannot be kept has no budget, and must not narrow the link.
        live = {
            name: OVERREACH * self.bounds[name].limit
            for name, budget in budgets.items()
            if budget < MAX_LEVEL
        }
        if live.keys() != self._live:
            self._live, self.reach = set(live), self._most_within(live, 1 - _NUDGE)

    def _most_within(self, budgets: Mapping[str, float], part: float = 1.0) -> float:
        if not self.is_active:
            return inf
        tightest: dict[Measure, float] = {}
        for name, budget in budgets.items():
            bound = self.bounds[name]
            if budget < MAX_LEVEL:
                tightest[bound.measure] = min(tightest.get(bound.measure, inf), budget / bound.times)
        return crossing_point(
            lambda load: max(
                [self.level(measure, load) - most for measure, most in tightest.items()], default=0.0
            ),
            0.0,
            part * self._capacity,
        )


def _queue(capacity: float, speed: float) -> Degradation:
    """Packets leave at the raw speed, however little of it other traffic leaves to the overlay."""
    if speed <= capacity:
        return QUEUE
    return QUEUE.model_copy(update={"packet_size": DEFAULT_PACKET_SIZE * capacity / speed})


def _is_same(strain: Strain, last: Strain | None) -> bool:
    """A small change of level is no news, and neither is any change of response."""
    if last is None or strain._replace(level=last.level, response=last.response) != last:
        return False
    return abs(strain.level - last.level) <= _SAME_LEVEL * last.level
