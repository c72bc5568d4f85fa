"""How far an allocation is over its limits. Rates are in bit/s."""

import math

from overlayd.solver.quality import bounds_of, cpu_loads, link_loads

# Stands in for a rate of 0 as a divisor.
_TINY_RATE = 1e-9
# Near capacity a queue is so steep that a rounded rate would seem to break a bound.
_FORGIVEN_LOAD = 5e-4


def strain(scenario, capacities, rates, topics=None):
    """The worst ratio of use to limit: over links, and over CPUs, bounds and the rules on rates too.

    Give the rates of the present flows only: an absent flow at rate 0 would fall short of its minimum.
    """
    topics = topics or {}
    loads = link_loads(scenario, rates, topics)
    fill = worst = max((load / capacities[link] for link, load in loads.items()), default=0.0)
    eased = {link: load * (1 - _FORGIVEN_LOAD) for link, load in loads.items()}
    for bound in bounds_of(scenario, rates):
        worst = max(worst, bound.level(eased, capacities) / bound.room)
    for name, rate in rates.items():
        flow = scenario.flows[name]
        ceiling = flow.max_rate or math.inf
        if flow.parent is not None:
            ceiling = min(ceiling, rates.get(flow.parent, math.inf))
        worst = max(worst, rate / max(ceiling, _TINY_RATE), flow.min_rate / max(rate, _TINY_RATE))
    for host, load in cpu_loads(scenario, topics).items():
        if host in scenario.hosts:
            worst = max(worst, load / (scenario.hosts[host].cpu or math.inf))
    for name, (rate, admitted) in topics.items():
        if any(admitted.values()):
            topic = scenario.topics[name]
            worst = max(worst, rate / topic.max_rate, topic.min_rate / max(rate, _TINY_RATE))
    return fill, worst
