"""Scenarios with one random mesh, named m, whose source is s."""

from random import Random
from typing import Any, Literal

from overlayd.config.scenario.checks import make_scenario
from overlayd.config.scenario.schema import Scenario

Limits = Literal["edges", "hosts", "both"]


def random_mesh(size: int, seed: int, limits: Limits, rate: float | None = None, **sections: Any) -> Scenario:
    """Each host links both ways with up to three earlier ones. With a `rate`, the goal is its least cost."""
    pick, edges = Random(seed), []
    names = ["s", *(f"h{number}" for number in range(1, size))]
    for place, host in enumerate(names):
        for other in pick.sample(names[:place], min(place, 3)):
            for sender, receiver in ((other, host), (host, other)):
                capacity = {} if limits == "hosts" else {"capacity": pick.randint(150, 700) * 1000}
                edges.append({"from": sender, "to": receiver, "cost": pick.randint(1, 30) / 10} | capacity)
    hosts = {
        name: {"uplink": pick.randint(450, 900) * 1000 * (3 if name == "s" else 1), "downlink": 2e6}
        for name in names
    }
    mesh = {"source": "s", "edges": edges} | ({"goal": "cost", "rate": rate} if rate else {})
    return make_scenario({"hosts": {} if limits == "edges" else hosts, "meshes": {"m": mesh}} | sections)
