"""How good an allocation is, and how close to its limits. Rates are in bit/s."""

import math
from collections import defaultdict
from collections.abc import Container, Mapping
from typing import Any

import numpy as np
from scipy.optimize import brentq

from overlayd.config.degradation import Bound
from overlayd.config.quantities import MEGABIT
from overlayd.config.scenario.feasibility import flow_loads
from overlayd.config.scenario.schema import Scenario
from overlayd.solver.blocks.topics import Service, cpu_of, message_costs, topic_utility

Services = Mapping[str, Service]

# Efficiency is sought between e ** -30, which counts as 0, and e ** 30.
_LOG_RANGE = 30.0
# Stands in for a rate of 0 so that its logarithm stays finite.
_TINY_RATE = 1e-9


def total_utility(scenario: Scenario, rates: Mapping[str, float]) -> float:
    return math.fsum(scenario.flows[name].utility.value(rate / MEGABIT) for name, rate in rates.items())


def services_in(topics: Mapping[str, Mapping[str, Any]]) -> dict[str, Service]:
    """From the `topics` of a state."""
    return {name: Service(topic["rate"], topic["admitted"]) for name, topic in topics.items()}


def topics_utility(scenario: Scenario, topics: Services) -> float:
    return math.fsum(topic_utility(scenario.topics[name], service) for name, service in topics.items())


def cpu_loads(scenario: Scenario, topics: Services) -> dict[str, float]:
    loads: dict[str, float] = defaultdict(float)
    for name, (rate, admitted) in topics.items():
        costs = message_costs(scenario.topics[name], admitted)
        for host in scenario.topics[name].hosts:
            loads[host] += rate * costs.get(cpu_of(host), 0.0)
    return dict(loads)


def link_loads(
    scenario: Scenario, rates: Mapping[str, float], topics: Services | None = None
) -> dict[str, float]:
    """The load on each link and host limit that these flows and topics use."""
    loads = flow_loads(scenario, rates)
    for name, (rate, admitted) in (topics or {}).items():
        for link, bits in scenario.topics[name].link_cost.items():
            loads[link] += bits * rate * any(admitted.values())
    return dict(loads)


def bounds_of(scenario: Scenario, flows: Container[str]) -> list[Bound]:
    return [bound for bound in scenario.bounds if bound.flow in flows]


def efficiency(scenario: Scenario, rates: Mapping[str, float], optimal_rates: Mapping[str, float]) -> float:
    """The factor by which all optimal rates must be scaled to give the utility that `rates` reach.

    Only the flows of `optimal_rates` count, and one that `rates` lacks has rate 0.
    """
    if not optimal_rates:
        return 1.0
    # Scaling by s adds `logs * ln s`, and multiplies each sum in `powers` by s ** its key.
    reached, logs = 0.0, 0.0
    powers: dict[float, float] = defaultdict(float)
    shifted = []
    for name, optimal in optimal_rates.items():
        utility = scenario.flows[name].utility
        reached += utility.value(rates.get(name, 0.0) / MEGABIT)
        power = utility.exponent or 1 - (utility.alpha or 1)
        if utility.kind == "log1p":
            shifted.append((utility.weight, optimal / MEGABIT))
        elif power:
            powers[power] += utility.value(optimal / MEGABIT)
        else:
            logs += utility.weight
            reached -= utility.value(max(optimal, _TINY_RATE) / MEGABIT)
    weights, shifted_rates = np.array(shifted).reshape(-1, 2).T

    def excess(log_scale: float) -> float:
        scaled = logs * log_scale + float(weights @ np.log1p(shifted_rates * math.exp(log_scale)))
        return scaled + sum(total * math.exp(power * log_scale) for power, total in powers.items()) - reached

    if not excess(-_LOG_RANGE) < 0:
        return 0.0
    if excess(_LOG_RANGE) <= 0:
        return math.exp(_LOG_RANGE)
    return math.exp(brentq(excess, -_LOG_RANGE, _LOG_RANGE, xtol=1e-12, maxiter=500))
