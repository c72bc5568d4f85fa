"""The optimum of a scenario, computed centrally. It shares no code with the distributed controllers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from overlayd.model.feasibility import least_rates
from overlayd.model.quantities import MEGABIT
from overlayd.model.scenario import Scenario
from overlayd.model.timeline import Situation, phases
from overlayd.plan.conic import conic_estimate
from overlayd.plan.measures import link_loads, total_utility
from overlayd.plan.polish import polish
from overlayd.plan.program import Bounds, SolverError, build_program, find_bounds

__all__ = ["Solution", "SolverError", "solve", "unicast_baseline"]

_SAME_RATE = 1e-6


@dataclass(frozen=True)
class Solution:
    """Rates of the present flows, and every resource. Rates are in bit/s, prices in utility per Mbit/s."""

    rates: dict[str, float]
    link_prices: dict[str, float]
    relay_prices: dict[str, float]
    loads: dict[str, float]
    capacities: dict[str, float]
    utility: float


def solve(scenario: Scenario, situation: Situation | None = None) -> Solution:
    """The rates with the most total utility; by default at time 0, once its events have happened."""
    situation = situation or next(phases(scenario))[1]
    present = situation.present_flows()
    parents = _parents(scenario, present)
    bounds = find_bounds(scenario, situation.capacities, least_rates(scenario, present), parents)
    rates, prices = _optimise(scenario, bounds)
    _clip_to_parents(rates, parents)
    _price_full_links(scenario, bounds, rates, prices)
    return _solution(scenario, situation, rates, prices, _relay_prices(scenario, parents, rates, prices))


def unicast_baseline(scenario: Scenario, situation: Situation | None = None) -> Solution:
    """Optimise as if no flow had a parent, then cut each child down to its parent.

    A parent keeps the minimum that its descendants need, so that the result breaks no rule.
    """
    situation = situation or next(phases(scenario))[1]
    present = situation.present_flows()
    # A child that only its parent limits has no unicast optimum, and takes whatever it is fed.
    limited = {
        name: least
        for name, least in least_rates(scenario, present).items()
        if scenario.routes[name] or scenario.flows[name].max_rate is not None
    }
    bounds = find_bounds(scenario, situation.capacities, limited, {})
    rates, prices = _optimise(scenario, bounds)
    _price_full_links(scenario, bounds, rates, prices)
    rates = {name: rates.get(name, math.inf) for name in present}
    _clip_to_parents(rates, _parents(scenario, present))
    return _solution(scenario, situation, rates, prices, dict.fromkeys(present, 0.0))


def _parents(scenario: Scenario, present: list[str]) -> dict[str, str]:
    return {name: parent for name in present if (parent := scenario.flows[name].parent) is not None}


def _optimise(scenario: Scenario, bounds: Bounds) -> tuple[dict[str, float], dict[str, float]]:
    rates, prices = dict(bounds.least), dict.fromkeys(scenario.capacities, 0.0)
    if any(bounds.headroom.values()):
        program = build_program(scenario, bounds)
        extra, row_prices = polish(program, conic_estimate(program))
        for name, amount in zip(program.flows, extra.tolist(), strict=True):
            rates[name] += min(max(amount * MEGABIT, 0.0), bounds.headroom[name])
        prices.update(zip(program.links, row_prices.tolist(), strict=False))
    return rates, prices


def _clip_to_parents(rates: dict[str, float], parents: Mapping[str, str]) -> None:
    for name, parent in parents.items():
        rates[name] = min(rates[name], rates[parent])


def _relay_prices(
    scenario: Scenario, parents: Mapping[str, str], rates: Mapping[str, float], prices: Mapping[str, float]
) -> dict[str, float]:
    """What each flow that its parent holds back would pay, with its descendants, for a little more."""
    relay = dict.fromkeys(rates, 0.0)
    for name, parent in reversed(list(parents.items())):
        if rates[name] >= rates[parent] * (1 - _SAME_RATE):
            relay[name] = _eagerness(scenario, name, rates, prices, relay)
    return relay


def _price_full_links(
    scenario: Scenario, bounds: Bounds, rates: Mapping[str, float], prices: dict[str, float]
) -> None:
    """Minimum rates alone fill these links: price each so that none of its flows wants more."""
    if all(bounds.spare.values()):
        return
    relay = _relay_prices(scenario, bounds.parents, rates, prices)
    for link, names in bounds.users.items():
        if not bounds.spare[link]:
            prices[link] = max(_eagerness(scenario, name, rates, prices, relay) for name in names)


def _eagerness(
    scenario: Scenario,
    name: str,
    rates: Mapping[str, float],
    prices: Mapping[str, float],
    relay: Mapping[str, float],
) -> float:
    """The net gain from one more Mbit/s for a flow and the children that it holds back, if any."""
    flow = scenario.flows[name]
    if flow.max_rate is not None and rates[name] >= flow.max_rate * (1 - _SAME_RATE):
        return 0.0
    gain = flow.utility.marginal(rates[name] / MEGABIT)
    gain += sum(relay.get(child, 0.0) for child in scenario.children[name])
    return max(0.0, gain - sum(prices[link] for link in scenario.routes[name]))


def _solution(
    scenario: Scenario,
    situation: Situation,
    rates: Mapping[str, float],
    prices: dict[str, float],
    relay_prices: dict[str, float],
) -> Solution:
    return Solution(
        rates={name: rates[name] for name in scenario.flows if name in rates},
        link_prices=prices,
        relay_prices=relay_prices,
        loads=dict.fromkeys(situation.capacities, 0.0) | link_loads(scenario, rates),
        capacities=dict(situation.capacities),
        utility=total_utility(scenario, rates),
    )
