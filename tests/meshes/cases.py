"""Random meshes, and checks that share no code with the allocator."""

from collections import Counter
from itertools import combinations
from random import Random

import pytest

from overlayd.model.scenario import Scenario
from overlayd.plan.meshes import mesh_cost
from overlayd.plan.solver import solve


def random_mesh(hosts, goal, limits, seed=0, **sections):
    """Each host has up to three earlier neighbours. `limits` is `edges`, `hosts` or `both`."""
    draw, edges = Random(seed), []
    for host in range(1, hosts):
        for other in draw.sample(range(host), min(host, 3)):
            for sender, receiver in ((other, host), (host, other)):
                edge = {"from": f"h{sender}", "to": f"h{receiver}", "cost": draw.uniform(0, 3)}
                edges.append(edge | ({} if limits == "hosts" else {"capacity": draw.uniform(0.15e6, 0.6e6)}))
    uplinks = {f"h{n}": {"uplink": draw.uniform(0.5e6, 0.9e6) if n else 3e6} for n in range(hosts)}
    mesh = {"source": "h0", "goal": goal, "edges": edges} | ({"rate": 0.4e6} if goal == "cost" else {})
    return {"hosts": {} if limits == "edges" else uplinks, "meshes": {"m": mesh}, **sections}


def edge_rates(mesh_state):
    return {(edge["from"], edge["to"]): edge["rate"] for edge in mesh_state["edges"]}


def smallest_cut(rates, receivers):
    """By trying every set of receivers."""
    groups = (set(group) for size in range(len(receivers)) for group in combinations(receivers, size + 1))
    return min(sum(r for (a, b), r in rates.items() if b in group and a not in group) for group in groups)


def guard_limits(simulation):
    """Fails the test at the first event that leaves a link over its capacity."""
    scenario = simulation.scenario

    def check():
        loads = Counter()
        for name, rate in simulation.rates().items():
            loads.update(dict.fromkeys(scenario.routes[name], rate))
        for name, state in simulation.meshes().items():
            rates = edge_rates(state)
            for edge in scenario.meshes[name].edges:
                assert rates.get(edge.pair, 0) <= (edge.capacity or 1e99) * (1 + 1e-9)
                loads.update(dict.fromkeys(scenario.resources(edge), rates.get(edge.pair, 0)))
        for link, load in loads.items():
            assert load <= scenario.capacities[link] * (1 + 1e-9), f"{link} at {simulation.time}"

    simulation.network.observer = check
    return simulation


def assert_optimal(simulation, tolerance=0.005):
    """Each mesh's edges carry its rate and no more, and it is as good as the solver's."""
    scenario, state = simulation.scenario, simulation.state()
    optimum = solve(scenario, simulation.situation).meshes
    assert state["meshes"].keys() == optimum.keys()
    for name, got in state["meshes"].items():
        rates, live = edge_rates(got), scenario.meshes[name].live_edges(simulation.situation.crashed)
        receivers = sorted({edge.receiver for edge in live})
        assert got["rate"] == pytest.approx(optimum[name].rate, rel=tolerance)
        assert smallest_cut(rates, receivers) >= got["rate"] * (1 - 1e-4)
        assert sum(rates.values()) == pytest.approx(got["rate"] * len(receivers), rel=tolerance)
        if scenario.meshes[name].goal == "cost":
            assert got["cost"] == pytest.approx(
                mesh_cost(scenario.meshes[name], optimum[name]), rel=tolerance
            )


def scenario_of(document):
    return Scenario.model_validate(document)
