"""Weighted trees, and the moves that lower what they cost.

Each limit charges `max(0, pressure)` for one more Mbit/s, and its pressure rises with its load by its
slope. So the total is convex and smooth, and every move here lowers it.
"""

from dataclasses import dataclass
from operator import mul

from overlayd.meshes.pricing.packing.constraints import Packing
from overlayd.meshes.pricing.packing.graph import Graph

# Gains below this part of the prices are rounding.
NOISE = 1e-9
NEWTON_STEPS = 6


@dataclass(slots=True, eq=False)
class Stripe:
    tree: list[int]
    weight: float


class WeightedTrees:
    def __init__(self, graph: Graph, costs: list[float]) -> None:
        self.graph = graph
        self.costs = costs
        self.stripes: list[Stripe] = []
        self.pressures = [0.0] * len(graph.keys)
        self.slopes = [1.0] * len(graph.keys)

    @property
    def rate(self) -> float:
        return sum([stripe.weight for stripe in self.stripes])

    def prices(self) -> list[float]:
        return [pressure if pressure > 0 else 0.0 for pressure in self.pressures]

    def edge_prices(self) -> list[float]:
        return self.graph.edge_prices(self.prices(), self.costs)

    def mean_prices(self, step: float) -> list[float]:
        """Of each edge, over a rise in its load by `step`, or a fall."""
        means = []
        for start, slope in zip(self.pressures, self.slopes, strict=True):
            end = start + slope * step
            if start > 0:
                means.append((start + end) / 2 if end >= 0 else start * start / (2 * (start - end)))
            else:
                means.append(end * end / (2 * (end - start)) if end > 0 else 0.0)
        return self.graph.edge_prices(means, self.costs)

    def shift(self, change: dict[int, int], amount: float) -> None:
        pressures, slopes = self.pressures, self.slopes
        for limit, count in change.items():
            pressures[limit] += slopes[limit] * count * amount

    def rewire(self, tree: list[int], weight: float) -> int:
        """Moves hosts of a tree that carries `weight` to better parents. Says how many moves it weighed."""
        graph, weighed = self.graph, 0
        adding, saving = self.mean_prices(weight), self.mean_prices(-weight)
        price_of = adding.__getitem__
        for node, edges in enumerate(graph.entering[1:], 1):
            old = tree[node - 1]
            saved = saving[old] * (1 - NOISE)
            if min(map(price_of, edges)) >= saved:
                continue
            for new in sorted(edges, key=price_of):
                if adding[new] >= saved:
                    break
                weighed += 1
                if not graph.is_below(tree, graph.tails[new], node) and self._swap(old, new, weight):
                    tree[node - 1] = new
                    break
        return weighed

    def _swap(self, old: int, new: int, weight: float) -> bool:
        """Earlier swaps have moved the prices, so each is checked as things stand."""
        uses, pressures, slopes = self.graph.uses, self.pressures, self.slopes
        change = dict.fromkeys(uses[old], -1)
        for limit in uses[new]:
            change[limit] = change.get(limit, 0) + 1
        loss = 2 * weight * (self.costs[new] - self.costs[old])
        for limit, count in change.items():
            start = pressures[limit]
            end = start + slopes[limit] * count * weight
            loss += ((end * end if end > 0 else 0.0) - (start * start if start > 0 else 0.0)) / slopes[limit]
        if loss < 0:
            self.shift(change, weight)
        return loss < 0

    def trade(self, giver: Stripe, taker: Stripe) -> float:
        """Moves the best amount of weight between two stripes, in either direction, and returns it."""
        change = self.graph.difference(giver.tree, taker.tree)
        price_of = self.costs.__getitem__
        cost = sum(map(price_of, taker.tree)) - sum(map(price_of, giver.tree))
        amount = self._best_step(change, cost, -taker.weight, giver.weight)
        self.shift(change, amount)
        giver.weight -= amount
        taker.weight += amount
        return amount

    def _best_step(self, change: dict[int, int], cost: float, low: float, high: float) -> float:
        """Newton's method on a derivative that is piecewise linear, kept between `low` and `high`."""
        terms = [(self.pressures[limit], self.slopes[limit] * n, n) for limit, n in change.items()]
        step, untried = 0.0, {low, high}
        for _ in range(NEWTON_STEPS):
            slope, curvature = cost, 0.0
            for start, rise, count in terms:
                if (pressure := start + rise * step) > 0:
                    slope += pressure * count
                    curvature += rise * count
            if not slope:
                return step
            untried.discard(step)
            low, high = (step, high) if slope < 0 else (low, step)
            end = high if slope < 0 else low
            guess = step - slope / curvature if curvature else end
            if abs(guess - step) <= 1e-3 * abs(step) or low == high:
                return min(max(guess, low), high)
            step = guess if low < guess < high else end if end in untried else (low + high) / 2
        # The end nearer to where it began is sure to be no worse.
        return low if low > 0 else min(high, 0.0)

    def loads(self) -> list[float]:
        graph, rate = self.graph, self.rate
        flows, loads = [0.0] * len(graph.arcs), [0.0] * len(graph.keys)
        for stripe in self.stripes:
            weight = stripe.weight
            for edge in stripe.tree:
                flows[edge] += weight
        for flow, use in zip(flows, graph.uses, strict=True):
            if flow:
                for limit in use:
                    loads[limit] += flow
        for limit in graph.unavoidable:
            loads[limit] += rate
        return loads

    def resize(self, factor: float) -> None:
        for stripe in self.stripes:
            stripe.weight *= factor

    def snapshot(self) -> Packing:
        """It may exceed the capacities."""
        return Packing([tuple(s.tree) for s in self.stripes], [s.weight for s in self.stripes], self.loads())

    def restore(self, packing: Packing, count: int) -> None:
        """Begins again from a packing's heaviest trees. `press` has to follow."""
        stripes = [Stripe(list(tree), weight) for tree, weight in zip(*packing[:2], strict=True)]
        self.stripes = sorted(stripes, key=lambda stripe: -stripe.weight)[:count]
        self.resize(packing.rate / self.rate)

    def press(self, intercepts: list[float], loads: list[float]) -> None:
        self.pressures = [a + b for a, b in zip(intercepts, map(mul, self.slopes, loads), strict=True)]

    def tidy(self, least: float) -> None:
        """Joins equal trees, and hands weights below `least` to the heaviest. `press` has to follow."""
        joined: dict[tuple[int, ...], Stripe] = {}
        for stripe in self.stripes:
            first = joined.setdefault(tuple(stripe.tree), stripe)
            if first is not stripe:
                first.weight += stripe.weight
        heaviest, *others = sorted(joined.values(), key=lambda stripe: -stripe.weight)
        heaviest.weight += sum([stripe.weight for stripe in others if stripe.weight < least])
        self.stripes = [heaviest, *(stripe for stripe in others if stripe.weight >= least)]
