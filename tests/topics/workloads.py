"""Scenarios with topics, and what a state of one is worth and uses."""

from collections import Counter

from overlayd.model.scenario import Scenario
from overlayd.sim.simulation import Simulation

# The base workload of the LRGP paper: each topic's two hosts, and its classes' sizes and ranks.
BASE = {
    "t0": (("s0", "s2"), ((400, 20), (800, 5), (2000, 1))),
    "t1": (("s0", "s1"), ((1000, 15),)),
    "t2": (("s1", "s2"), ((1500, 10),)),
    "t3": (("s0", "s2"), ((400, 30), (800, 3), (2000, 2))),
    "t4": (("s0", "s1"), ((1000, 40),)),
    "t5": (("s1", "s2"), ((1500, 100),)),
}
PUBLISHED = 1_328_821


def base(cost=1.0, weight=1.0, rate=1.0, utility=(("kind", "log1p"),), without=None, **more):
    topics = {
        name: {
            "source": f"p{name}",
            "min_rate": 10 * rate,
            "max_rate": 1000 * rate,
            "host_cost": dict.fromkeys(hosts, 3 * cost),
            "classes": {
                f"{rank}-{host}": group(host, size, rank * weight, 19 * cost, **dict(utility))
                for size, rank in classes
                for host in hosts
            },
        }
        for name, (hosts, classes) in BASE.items()
        if name != without
    }
    return {"hosts": {f"s{n}": {"cpu": 9e5 * cost * rate} for n in range(3)}, "topics": topics, **more}


def group(host, consumers, weight, cost=1.0, **utility):
    utility = {"kind": "log1p", "weight": weight} | utility
    return {"host": host, "consumers": consumers, "cost": cost, "utility": utility}


def topic(source, classes, min_rate=10, max_rate=1000, **more):
    return {"source": source, "min_rate": min_rate, "max_rate": max_rate, "classes": classes, **more}


def simulate(content, until=0.0, **options):
    simulation = Simulation(Scenario.model_validate(content), **options)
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
