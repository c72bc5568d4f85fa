"""Flows as a block of the program, in Mbit/s, and what they would pay for more. Other rates are in bit/s."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

from overlayd.config.quantities import MEGABIT
from overlayd.config.scenario.schema import Scenario
from overlayd.solver.convex import Figures
from overlayd.solver.externality import Stake
from overlayd.solver.program.program import Block, Column, term_of
from overlayd.solver.program.residuals import Residuals

_SAME_RATE = 1e-6


class Flows:
    """`least` lists the flows to allocate, parents first; `parents` holds the parent rules to keep."""

    def __init__(self, scenario: Scenario, least: Figures, parents: Mapping[str, str]) -> None:
        self.rates: dict[str, float] = {}
        self._scenario = scenario
        self._least = least
        self._parents = parents
        self._relay: dict[str, float] = {}
        self._users: dict[str, list[str]] = defaultdict(list)
        for name in least:
            for link in scenario.routes[name]:
                self._users[link].append(name)

    def needs(self) -> Iterator[tuple[str, float]]:
        return ((link, rate) for name, rate in self._least.items() for link in self._scenario.routes[name])

    def reserved(self) -> Iterator[tuple[str, float]]:
        return self.needs()

    def block(self, residuals: Residuals) -> Block:
        """Flows that have no room to move are left out."""
        block, least = Block(), self._least
        column: dict[str, int] = {}
        for name, extra in self._interior(residuals).items():
            flow, column[name] = self._scenario.flows[name], len(column)
            term, route = term_of(flow.utility, least[name] / MEGABIT), self._scenario.routes[name]
            block.names.append(name)
            block.columns.append(Column([term], dict.fromkeys(route, 1.0), extra / MEGABIT))
            if flow.max_rate is not None:
                block.rows.append(({column[name]: 1.0}, (flow.max_rate - least[name]) / MEGABIT))
            if (parent := self._parents.get(name)) is not None:
                terms = {column[name]: 1.0} | ({column[parent]: -1.0} if parent in column else {})
                block.rows.append((terms, (least[parent] - least[name]) / MEGABIT))
        return block

    def settle(self, extras: Figures) -> None:
        rates, self._relay = self.rates, {}
        for name, floor in self._least.items():
            most = self._scenario.flows[name].max_rate or math.inf
            fed = rates[self._parents[name]] if name in self._parents else math.inf
            rates[name] = min(floor + extras.get(name, 0.0) * MEGABIT, most, fed)

    def utility(self) -> float:
        flows = self._scenario.flows
        return math.fsum(flows[name].utility.value(rate / MEGABIT) for name, rate in self.rates.items())

    def stakes(self) -> Iterator[tuple[str, Stake]]:
        worth = {
            name: rate and rate / MEGABIT * self._scenario.flows[name].utility.marginal(rate / MEGABIT)
            for name, rate in self.rates.items()
        }
        for link, names in self._users.items():
            yield link, Stake(sum(self.rates[name] for name in names), sum(worth[name] for name in names))

    def relay_prices(self, prices: Figures) -> dict[str, float]:
        """What each flow that its parent holds back would pay, with its descendants, for a little more."""
        rates, relay = self.rates, dict.fromkeys(self.rates, 0.0)
        for name, parent in reversed(list(self._parents.items())):
            if rates[name] >= rates[parent] * (1 - _SAME_RATE):
                relay[name] = self._eagerness(name, prices, relay)
        return relay

    def bid(self, resource: str, prices: Figures) -> float:
        # Relay prices are found once, since a pass over all flows for each of many full links is too slow.
        self._relay = self._relay or self.relay_prices(prices)
        return max(
            (self._eagerness(name, prices, self._relay) for name in self._users.get(resource, ())),
            default=0.0,
        )

    def _eagerness(self, name: str, prices: Figures, relay: Figures) -> float:
        """The net gain from one more Mbit/s for a flow and the children that it holds back, if any."""
        flow, rate = self._scenario.flows[name], self.rates[name]
        if flow.max_rate is not None and rate >= flow.max_rate * (1 - _SAME_RATE):
            return 0.0
        gain = flow.utility.marginal(rate / MEGABIT)
        gain += sum(relay.get(child, 0.0) for child in self._scenario.children[name])
        return max(0.0, gain - sum(prices[link] for link in self._scenario.routes[name]))

    def _interior(self, residuals: Residuals) -> dict[str, float]:
        """Extra rates near an equal share that leave slack in every constraint."""
        generations = dict.fromkeys(self._least, 1)
        for child, above in reversed(list(self._parents.items())):
            generations[above] = max(generations[above], generations[child] + 1)
        extra: dict[str, float] = {}
        for name, floor in self._least.items():
            shares = [residuals.share(link) for link in self._scenario.routes[name]]
            shares.append(((self._scenario.flows[name].max_rate or math.inf) - floor) / 2)
            if (parent := self._parents.get(name)) is not None:
                # Halving at each generation would underflow in a long chain.
                below_parent = self._least[parent] - floor + extra.get(parent, 0.0)
                shares.append(below_parent * generations[name] / (generations[name] + 1))
            if min(shares) > 0:
                extra[name] = min(shares)
        return extra
