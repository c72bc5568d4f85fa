"""Scenarios with topics, and what a state of one is worth and uses."""

from collections import Counter

from benchmarks import lrgp
from overlayd.config.scenario.checks import make_scenario
from overlayd.sim.simulation import Simulation

PUBLISHED = lrgp.PUBLISHED[None]


def base(cost=1.0, weight=1.0, rate=1.0, exponent=None, without=None, **more):
    document = lrgp.workload(exponent, cost, weight, rate)
    document["topics"].pop(without, None)
    return document | more


def group(host, consumers, weight, cost=1.0, **utility):
    utility = {"kind": "log1p", "weight": weight} | utility
    return {"host": host, "consumers": consumers, "cost": cost, "utility": utility}


def topic(source, classes, min_rate=10, max_rate=1000, **more):
    return {"source": source, "min_rate": min_rate, "max_rate": max_rate, "classes": classes, **more}


def simulate(content, until=0.0, **options):
    simulation = Simulation(make_scenario(content), **options)
    simulation.run_until(until)
    return simulation


def fullest(simulation):
    """The highest load over capacity of any CPU or link, at the rates that the sources send."""
    scenario, state = simulation.scenario, simulation.state()
    used = Counter()
    for name, got in state["topics"].items():
        spec = scenario.topics[name]
        served = [(spec.classes[label], count) for label, count in got["admitted"].items() if count]
        idle = {c.host for c in spec.classes.values()} - {c.host for c, _ in served}
        used.update({host: cost * got["rate"] for host, cost in spec.host_cost.items() if host not in idle})
        for consumers, count in served:
            used[consumers.host] += count * consumers.cost * got["rate"]
    cpus = [used[host] / limits.cpu for host, limits in scenario.hosts.items() if limits.cpu]
    return max([*cpus, *(link["load"] / link["capacity"] for link in state["links"].values())])
