"""The search for the best packing: the method of multipliers, over a changing set of weighted trees.

Capacities become charges that rise with the load. Each round improves the set against those charges,
and then moves each capacity's multiplier to what it charges. The set may overload a little; scaled to
fit, it replaces the best packing whenever it is better. Every constant is relative.
"""

from collections.abc import Callable, Generator, Hashable, Iterator
from math import inf
from operator import mul

from overlayd.config.utility import Utility
from overlayd.meshes.pricing.packing.bounds import Bounds
from overlayd.meshes.pricing.packing.constraints import NOTHING, Constraints, Packing
from overlayd.meshes.pricing.packing.graph import Graph
from overlayd.meshes.pricing.packing.weighted_trees import NOISE, Stripe, WeightedTrees

MAX_TREES = 200
# The search ends this close to its bound, or after so many rounds that together gain less than `PROGRESS`.
# Against tolls it has to come closer, since loads are off by about the square root of the gap. Measured
# capacities keep moving by several times the last figure.
GAP, TOLLED_GAP, ROUGH_GAP = 1e-3, 1e-4, 0.004
PATIENCE, PROGRESS = 60, 2e-4
# Far from the bound it waits longer, unless new tolls will soon start it again anyway.
WIDE_GAP, LONG_PATIENCE = 0.005, 300
# A fixed rate aims below the capacities by about as much as it overshoots, so that it soon fits.
MARGIN_SHARE, MARGIN_RANGE = 0.9, (2e-4, 0.02)
# A limit that is overloaded by all its capacity charges this many times the typical price.
FIRMNESS = 4.0
# A tree is dropped once it carries less than this part of the rate, times how far the search may have to go.
LEAST_WEIGHT = 0.02
NEW_TREES = 4
TRADES = 2
# A new tree is grown for between these parts of its parent's weight.
SPROUT_RANGE = (0.01, 0.5)
# Thinning keeps this part of the trees, and gives them so many rounds to make up for the others.
KEPT, THINNING_ROUNDS = 0.7, 8
# Measured capacities soon outdate a packing, so it is not worth thinning below this many trees a host.
ROUGH_TREES = 2
_GOLDEN = 0.6180339887498949

# Each step yields its work, in units of about one look at one edge.
Work = Iterator[int]


class Packer:
    def __init__(self) -> None:
        self.constraints = Constraints(Graph("", []), {}, {}, Utility(), None)
        self.best = NOTHING
        self.is_settled = self.is_rough = False
        self.bounds = Bounds(self.constraints)
        self._weighted = WeightedTrees(self.constraints.graph, [])
        self._multipliers: list[float] = []
        self._typical_price = 0.0
        self._margin = MARGIN_RANGE[0]
        self._rounds = self._idle_rounds = 0
        self._gained = self._dice = 0.0

    @property
    def prices(self) -> dict[Hashable, float]:
        """What one more Mbit/s of each capacity would be worth."""
        constraints, bounds, prices = self.constraints, self.bounds, self._multipliers
        # The search stops long before the multipliers do. The tightest bound has the better prices.
        if bounds.yields and bounds.is_about_rate(self.best):
            marginal = self.worth * (len(constraints.graph.hosts) - 1)
            prices = [marginal * gain for gain in bounds.yields]
        return dict(zip(constraints.graph.keys, prices, strict=True))

    @property
    def worth(self) -> float:
        """What one Mbit/s on an average edge is worth, or costs."""
        constraints, best = self.constraints, self.best
        if constraints.fixed_rate:
            whole = constraints.expense(best) / best.rate or max(constraints.costs) or 1.0
        else:
            whole = constraints.utility.marginal(best.rate)
        return whole / (len(constraints.graph.hosts) - 1)

    def restate(self, constraints: Constraints) -> Work:
        """Takes on new constraints or another graph, and keeps what it can of the trees and multipliers."""
        old = self.constraints.graph
        known = dict(zip(old.keys, self._multipliers, strict=True))
        self.constraints, self.bounds, self.is_settled = constraints, Bounds(constraints), False
        self._idle_rounds, self._gained = 0, 0.0
        self._multipliers = [known.get(key, 0.0) for key in constraints.graph.keys]
        if constraints.graph is not old:
            yield from self._transplant(old)
        weighted, self.best = self._weighted, constraints.fit(self.best)
        weighted.costs = constraints.costs
        # Capacities may have moved by orders of magnitude, as when they are first measured.
        if not constraints.fixed_rate and not 0.2 < weighted.rate / self.best.rate < 5:
            weighted.resize(self.best.rate / weighted.rate)
            self._multipliers, self._typical_price = [0.0] * len(constraints.graph.keys), 0.0
        yield 4 * constraints.graph.size

    def _transplant(self, old: Graph) -> Work:
        graph, capacities, best = self.constraints.graph, self.constraints.capacities, self.best
        weighted = self._weighted = WeightedTrees(graph, self.constraints.costs)
        loads = [0.0] * len(graph.keys)

        def fullness(edge: int) -> float:
            return max([(loads[limit] + weight) / capacities[limit] for limit in graph.uses[edge]], default=0)

        for tree, weight in zip(best.trees or [()], best.weights or [1.0], strict=True):
            weighted.stripes.append(Stripe(graph.regrow(old.senders(tree), fullness), weight))
            for limit in graph.usage(weighted.stripes[-1].tree):
                loads[limit] += weight
            yield 3 * graph.size
        weighted.tidy(0.0)
        self.best = weighted.snapshot()

    def improve(self) -> Work:
        """One round."""
        self._rounds += 1
        found = yield from self._round(NEW_TREES)
        if (gain := self.constraints.advantage(found, self.best)) > 0:
            self.best, self._gained = found, self._gained + gain
        self._idle_rounds += 1
        if self._gained > PROGRESS:
            self._idle_rounds, self._gained = 0, 0.0
        self._tighten_bounds()
        gap = self.bounds.gap(self.best)
        patience = LONG_PATIENCE if gap > WIDE_GAP and not self.constraints.tolls else PATIENCE
        self.is_settled = gap < self._gap or self._idle_rounds >= patience
        yield 8 * self.constraints.graph.size

    def thin(self, is_wanted: Callable[[], bool]) -> Work:
        """Once settled, gives up as much again as the search may have missed, for fewer trees."""
        constraints, weighted, reference = self.constraints, self._weighted, self.best
        enough = ROUGH_TREES * len(constraints.graph.hosts) if self.is_rough else 1
        while len(self.best.trees) > enough and not constraints.tolls and is_wanted():
            kept = self.best
            weighted.restore(kept, int(KEPT * len(kept.trees)))
            for _ in range(THINNING_ROUNDS):
                found = yield from self._round(0)
                is_whole = not constraints.fixed_rate or found.rate >= reference.rate * (1 - NOISE)
                if is_whole and constraints.advantage(found, reference) > -self._gap:
                    self.best = found
                    break
            else:
                weighted.restore(kept, len(kept.trees))
                return

    @property
    def _gap(self) -> float:
        if not self.constraints.tolls:
            return ROUGH_GAP if self.is_rough else GAP
        # The margin has its price too.
        return TOLLED_GAP + (MARGIN_RANGE[0] if self.constraints.fixed_rate else 0.0)

    def _round(self, new_trees: int) -> Generator[int, None, Packing]:
        weighted, graph = self._weighted, self.constraints.graph
        self._charge()
        yield 8 * graph.size + len(weighted.stripes) * len(graph.hosts) // 2
        for stripe in weighted.stripes:
            yield 2 * graph.size + 12 * weighted.rewire(stripe.tree, stripe.weight)
        for number in range(new_trees):
            yield from self._sprout(is_exact=number % 2 == 0)
        for _ in range(TRADES):
            # The dearest tree trades with the cheapest, the next with the next, and so on inward.
            price_of = weighted.edge_prices().__getitem__
            ranked = sorted(weighted.stripes, key=lambda stripe: sum(map(price_of, stripe.tree)))
            for at in range(len(ranked) // 2):
                weighted.trade(ranked[-1 - at], ranked[at])
                yield 80 + 10 * len(graph.hosts)
        yield 3 * graph.size + len(weighted.stripes) * len(graph.hosts)
        return self._conclude()

    def _charge(self) -> None:
        """Sets each limit's charge from its multiplier or toll, and the rate that suits those charges."""
        constraints, weighted = self.constraints, self._weighted
        if constraints.fixed_rate:
            firmness, usable = max(FIRMNESS * self.worth, self._typical_price), 1 - self._margin
        else:
            marginal = constraints.utility.marginal(weighted.rate)
            typical = max(self._typical_price, marginal / (len(constraints.graph.hosts) - 1))
            firmness, usable = FIRMNESS * min(typical, marginal), 1.0
        intercepts = [multiplier - firmness * usable for multiplier in self._multipliers]
        slopes = weighted.slopes = [firmness / capacity for capacity in constraints.capacities]
        for limit, capacity in enumerate(constraints.capacities):
            if capacity == inf:
                intercepts[limit], slopes[limit] = constraints.tolls.get(limit, (-inf, 1.0))
        loads = weighted.loads()
        if constraints.fixed_rate:
            factor = min(constraints.fixed_rate, self.bounds.most_rate) / weighted.rate
        else:
            factor = constraints.best_factor(
                weighted.rate, list(zip(intercepts, slopes, loads, strict=True)), 2.0
            )
        weighted.resize(factor)
        weighted.press(intercepts, [load * factor for load in loads])

    def _sprout(self, is_exact: bool) -> Work:
        """Splits a better tree off another: the cheapest of all for that step, or one nearby."""
        weighted, graph = self._weighted, self.constraints.graph
        price_of = weighted.edge_prices().__getitem__
        priced = [(sum(map(price_of, s.tree)), s) for s in weighted.stripes if s.weight > 0]
        least = min(price for price, _ in priced)
        _, giver = max(
            priced, key=lambda p: (p[0] - least if is_exact else 1) * p[1].weight * self._roll() ** 4
        )
        low, high = SPROUT_RANGE
        step, tree = giver.weight * high * (low / high) ** self._roll(), list(giver.tree)
        if is_exact:
            prices, saving = weighted.mean_prices(step / 2), weighted.mean_prices(-step / 2)
            # Among equals the tree keeps its edges, and so its depth.
            loyalty = 1e-9 * self.worth
            for edge in tree:
                prices[edge] = saving[edge] - loyalty
            tree = graph.cheapest_tree(prices)
            yield 10 * graph.size
        pressures = list(weighted.pressures)
        weighted.shift(graph.difference(giver.tree, tree), step)
        weighed = weighted.rewire(tree, step)
        weighted.pressures = pressures
        taker = Stripe(tree, 0.0)
        if tree != giver.tree and len(weighted.stripes) < MAX_TREES and weighted.trade(giver, taker) > 0:
            weighted.stripes.append(taker)
        yield 4 * graph.size + 12 * weighed + len(priced) * len(tree) // 4

    def _conclude(self) -> Packing:
        """Moves the multipliers, and returns the trees as they fit."""
        constraints, weighted = self.constraints, self._weighted
        charged = zip(weighted.prices(), constraints.capacities, strict=True)
        self._multipliers = [price if capacity < inf else 0.0 for price, capacity in charged]
        weighted.tidy(LEAST_WEIGHT * min(max(self.bounds.gap(self.best), GAP), 10 * GAP) * weighted.rate)
        found = weighted.snapshot()
        rents = list(map(mul, self._multipliers, found.loads))
        if any(rents):
            typical = sum(map(mul, self._multipliers, rents)) / sum(rents)
            self._typical_price += (typical - self._typical_price) / 4
        if constraints.fixed_rate:
            overshoot = constraints.fullest(found) - 1 + self._margin
            self._margin += (
                min(max(MARGIN_SHARE * overshoot, MARGIN_RANGE[0]), MARGIN_RANGE[1]) - self._margin
            ) / 4
        return constraints.fit(found)

    def _tighten_bounds(self) -> None:
        multipliers = self._multipliers
        if not self.bounds.is_about_rate(self.best):
            self.bounds.bound_value(self._weighted.prices())
        elif self._rounds % 2:
            self.bounds.bound_rate(multipliers)
        else:
            # Bottlenecks mostly have one price throughout, which rounding finds long before it settles.
            bar = max(multipliers, default=0.0) * self._roll() ** 2
            self.bounds.bound_rate([float(price > bar) for price in multipliers])

    def _roll(self) -> float:
        """Spread evenly from 0 to 1, and the same in every run."""
        self._dice = (self._dice + _GOLDEN) % 1
        return self._dice
