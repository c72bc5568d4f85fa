"""The optimum of a scenario, computed centrally. It shares no code with the distributed controllers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from overlayd.model.degradation import Measure
from overlayd.model.feasibility import least_rates
from overlayd.model.scenario import Scenario
from overlayd.model.timeline import Situation, phases
from overlayd.plan.convex import Prices, optimise
from overlayd.plan.errors import SolverError
from overlayd.plan.flows import Flows
from overlayd.plan.measures import bounds_of, link_loads, total_utility

__all__ = ["Solution", "SolverError", "solve", "unicast_baseline"]


@dataclass(frozen=True)
class Solution:
    """Rates of the present flows, and every resource. Rates are in bit/s, prices in utility per Mbit/s.

    A bound is known by its flow and measure, and its price is per second or per unit of degradation.
    """

    rates: dict[str, float]
    link_prices: dict[str, float]
    relay_prices: dict[str, float]
    bound_prices: dict[tuple[str, Measure], float]
    loads: dict[str, float]
    capacities: dict[str, float]
    utility: float


def solve(scenario: Scenario, situation: Situation | None = None) -> Solution:
    """The rates with the most total utility; by default at time 0, once its events have happened."""
    situation = situation or next(phases(scenario))[1]
    present = situation.present_flows()
    least = least_rates(scenario, present)
    flows = Flows(scenario, least, _parents(scenario, present))
    prices = optimise([flows], situation.capacities, bounds_of(scenario, least))
    return _solution(scenario, situation, flows.rates, prices, flows.relay_prices(prices.resources))


def unicast_baseline(scenario: Scenario, situation: Situation | None = None) -> Solution:
    """Optimise as if no flow had a parent, then cut each child down to its parent.

    A parent keeps the minimum that its descendants need, so that the result breaks no rule.
    """
    situation = situation or next(phases(scenario))[1]
    present = situation.present_flows()
    least = least_rates(scenario, present)
    # A child that only its parent limits has no unicast optimum, and takes whatever it is fed.
    limited = {
        name: rate
        for name, rate in least.items()
        if scenario.routes[name] or scenario.flows[name].max_rate is not None
    }
    flows = Flows(scenario, limited, {})
    prices = optimise([flows], situation.capacities, bounds_of(scenario, least))
    rates = {name: flows.rates.get(name, math.inf) for name in present}
    for name, parent in _parents(scenario, present).items():
        rates[name] = min(rates[name], rates[parent])
    return _solution(scenario, situation, rates, prices, dict.fromkeys(present, 0.0))


def _parents(scenario: Scenario, present: list[str]) -> dict[str, str]:
    return {name: parent for name in present if (parent := scenario.flows[name].parent) is not None}


def _solution(
    scenario: Scenario,
    situation: Situation,
    rates: Mapping[str, float],
    prices: Prices,
    relay_prices: dict[str, float],
) -> Solution:
    bounds = [(bound.flow, bound.measure) for bound in bounds_of(scenario, rates)]
    return Solution(
        rates={name: rates[name] for name in scenario.flows if name in rates},
        link_prices=prices.resources,
        relay_prices=relay_prices,
        bound_prices=dict(zip(bounds, prices.bounds, strict=True)),
        loads=dict.fromkeys(situation.capacities, 0.0) | link_loads(scenario, rates),
        capacities=dict(situation.capacities),
        utility=total_utility(scenario, rates),
    )
