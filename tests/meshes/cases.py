"""Checks of meshes that share no code with the allocator."""

from collections import Counter
from itertools import combinations

import pytest

from overlayd.solver.blocks.meshes import mesh_cost
from overlayd.solver.solver import solve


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
