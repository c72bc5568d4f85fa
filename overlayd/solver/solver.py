"""The optimum of a scenario, computed centrally. It shares no code with the distributed controllers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from overlayd.config.degradation import Bound, Measure
from overlayd.config.quantities import MEGABIT
from overlayd.config.scenario.feasibility import least_rates
from overlayd.config.scenario.schema import Scenario
from overlayd.config.scenario.timeline import Situation, phases
from overlayd.config.scenario.topics import Topic
from overlayd.solver.blocks.flows import Flows
from overlayd.solver.blocks.meshes import Meshes, Spread, mesh_loads, mesh_utility
from overlayd.solver.blocks.topics import Service, cpu_of
from overlayd.solver.convex import Prices, optimise
from overlayd.solver.errors import Infeasible, SolverError
from overlayd.solver.infeasibility import why_infeasible
from overlayd.solver.joint import Outcome, Rival, optimise_with_topics
from overlayd.solver.quality import bounds_of, cpu_loads, link_loads, topics_utility, total_utility

__all__ = ["Infeasible", "Solution", "SolverError", "bounded_rates", "solve", "unicast_baseline"]


class CpuUse(NamedTuple):
    """In units per second. The price is what more rate would add, or more consumers if that is more."""

    capacity: float
    load: float
    price: float


@dataclass(frozen=True)
class Solution:
    """The present traffic, and every resource. Rates are in bit/s, prices in utility per Mbit/s.

    A bound is known by its flow and measure, and its price is per second or per unit of degradation.
    """

    rates: dict[str, float]
    topics: dict[str, Service]
    meshes: dict[str, Spread]
    link_prices: dict[str, float]
    relay_prices: dict[str, float]
    bound_prices: dict[tuple[str, Measure], float]
    loads: dict[str, float]
    capacities: dict[str, float]
    cpus: dict[str, CpuUse]
    utility: float

    @property
    def is_proved(self) -> bool:
        """Admitting consumers is not a convex problem, so with any the result is only the best found."""
        return not any(service.admitted for service in self.topics.values())


def solve(scenario: Scenario, situation: Situation | None = None, seed: int = 0) -> Solution:
    """The rates with the most total utility; by default at time 0, once its events have happened."""
    situation = situation or next(phases(scenario))[1]
    present = situation.present_flows()
    flows = Flows(scenario, least_rates(scenario, present), _parents(scenario, present))
    outcome, meshes = _optimise(scenario, situation, flows, seed)
    relay_prices = flows.relay_prices(outcome.prices.resources)
    return _solution(scenario, situation, flows.rates, meshes, outcome, relay_prices)


def unicast_baseline(scenario: Scenario, situation: Situation | None = None, seed: int = 0) -> Solution:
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
    flows = Flows(scenario, limited, {})
    outcome, meshes = _optimise(scenario, situation, flows, seed)
    rates = {name: flows.rates.get(name, math.inf) for name in present}
    for name, parent in _parents(scenario, present).items():
        rates[name] = min(rates[name], rates[parent])
    return _solution(scenario, situation, rates, meshes, outcome, dict.fromkeys(present, 0.0))


def bounded_rates(scenario: Scenario, bounds: Sequence[Bound]) -> dict[str, float]:
    """The optimal rates of all the flows, under these bounds instead of the scenario's own."""
    present = list(scenario.parents_first)
    flows = Flows(scenario, least_rates(scenario, present), _parents(scenario, present))
    optimise([flows], scenario.capacities, bounds)
    return flows.rates


def _parents(scenario: Scenario, present: list[str]) -> dict[str, str]:
    return {name: parent for name in present if (parent := scenario.flows[name].parent) is not None}


def _cpus(scenario: Scenario, situation: Situation) -> dict[str, float]:
    hosts = scenario.hosts.items()
    return {host: limits.cpu for host, limits in hosts if limits.cpu and host not in situation.crashed}


def _optimise(
    scenario: Scenario, situation: Situation, flows: Flows, seed: int
) -> tuple[Outcome, dict[str, Spread]]:
    bounds = bounds_of(scenario, set(situation.present_flows()))
    capacities = situation.capacities | {cpu_of(h): cpu for h, cpu in _cpus(scenario, situation).items()}
    living = {name: _without(situation.crashed, scenario.topics[name]) for name in situation.present_topics()}
    topics = {name: topic for name, topic in living.items() if topic.classes}
    meshes = Meshes(scenario, situation)
    meshed = {resource for resource, _ in meshes.needs()}
    others = [
        *(resource for resource, _ in flows.needs()),
        *(k for t in topics.values() for k in t.link_cost),
    ]
    # Meshes that share nothing are solved apart, which is quicker, and more exact for the rest.
    is_apart = meshed.isdisjoint(others)
    rivals: list[Rival] = [flows] if is_apart else [flows, meshes]
    prices = Prices({}, [])
    try:
        if is_apart and any(spread.edges for spread in meshes.spreads.values()):
            prices = optimise([meshes], capacities, ())
        elif not is_apart and topics:
            # The search must know what the fixed rates take.
            optimise(rivals, capacities, bounds)
        if topics:
            outcome = optimise_with_topics(rivals, topics, capacities, bounds, seed)
        else:
            outcome = Outcome(0.0, {}, optimise(rivals, capacities, bounds))
    except Infeasible:
        raise Infeasible(why_infeasible(scenario, situation) or "the fixed rates cannot all be met") from None
    if is_apart:
        outcome.prices.resources.update({resource: prices.resources[resource] for resource in meshed})
    return outcome, meshes.spreads


def _without(crashed: set[str], topic: Topic) -> Topic:
    classes = {label: spec for label, spec in topic.classes.items() if spec.host not in crashed}
    return topic.model_copy(update={"classes": classes})


def _solution(
    scenario: Scenario,
    situation: Situation,
    rates: Mapping[str, float],
    meshes: dict[str, Spread],
    outcome: Outcome,
    relay_prices: dict[str, float],
) -> Solution:
    bounds = [(bound.flow, bound.measure) for bound in bounds_of(scenario, rates)]
    topics = {}
    for name in situation.present_topics():
        rate, admitted = outcome.services.get(name, Service(0.0, {}))
        topics[name] = Service(
            rate, {label: admitted.get(label, 0) for label in scenario.topics[name].classes}
        )
    prices = outcome.prices.resources
    used, bids = cpu_loads(scenario, topics), _waiting_bids(scenario, topics)
    loads = dict.fromkeys(situation.capacities, 0.0) | link_loads(scenario, rates, topics)
    for resource, load in mesh_loads(scenario, meshes).items():
        loads[resource] += load
    of_meshes = sum(mesh_utility(scenario.meshes[name], spread) for name, spread in meshes.items())
    return Solution(
        rates={name: rates[name] for name in scenario.flows if name in rates},
        topics=topics,
        meshes=meshes,
        link_prices={link: prices[link] for link in situation.capacities},
        relay_prices=relay_prices,
        bound_prices=dict(zip(bounds, outcome.prices.bounds, strict=True)),
        loads=loads,
        capacities=dict(situation.capacities),
        cpus={
            host: CpuUse(cpu, used.get(host, 0.0), max(prices[cpu_of(host)] / MEGABIT, bids.get(host, 0.0)))
            for host, cpu in _cpus(scenario, situation).items()
        },
        utility=total_utility(scenario, rates) + topics_utility(scenario, topics) + of_meshes,
    )


def _waiting_bids(scenario: Scenario, topics: Mapping[str, Service]) -> dict[str, float]:
    """At each host, the most utility per unit of CPU that the rest of a partly admitted class would give."""
    bids: dict[str, float] = {}
    for name, (rate, admitted) in topics.items():
        for label, spec in scenario.topics[name].classes.items():
            if 0 < admitted[label] < spec.consumers and spec.cost * rate:
                bids[spec.host] = max(bids.get(spec.host, 0.0), spec.utility.value(rate) / (spec.cost * rate))
    return bids
