"""A host's meshes in plain figures, for `/v1/state`, metrics and explanations. Rates are in bit/s."""

from collections.abc import Iterable, Mapping
from typing import Any

from overlayd.config.quantities import MEGABIT
from overlayd.config.scenario.schema import Scenario
from overlayd.meshes.pricing.member import MeshMember
from overlayd.pricing.controller import Controller


def mesh_state(member: MeshMember, host: str) -> dict[str, Any]:
    """`edges` are those that the host sends on. Only the source has `wanted`, and the whole mesh's `rate`."""
    role, allocator = member.role, member.allocator
    edges = [
        {"from": host, "to": receiver, "rate": rate * MEGABIT} for receiver, rate in member.outbound.items()
    ]
    state = {"source": role.source, "goal": role.goal, "rate": member.rate * MEGABIT, "edges": edges}
    if not member.is_source:
        return state
    return state | {
        "wanted": (role.rate or allocator.rate) * MEGABIT,
        "receivers": len(role.receivers),
        "unreached": list(allocator.unreached),
        "trees": len(allocator.weights),
        "iterations": allocator.iterations,
        "reason": member.reason,
    }


def mesh_states(controller: Controller, host: str) -> dict[str, dict[str, Any]]:
    return {name: mesh_state(member, host) for name, member in controller.meshes.items()}


def mesh_utility(controller: Controller) -> float:
    """Of the throughput meshes that start here, less what this host's edges of the others cost."""
    total = 0.0
    for member in controller.meshes.values():
        role = member.role
        if role.goal == "cost":
            total -= sum(role.outbound[host].cost * rate for host, rate in member.outbound.items())
        elif member.is_source and role.receivers:
            total += role.utility.value(member.rate)
    return total


def merge_meshes(scenario: Scenario, parts: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """From each host's `meshes`: the rates as the sources have them, and the edges of all hosts."""
    sourced: dict[str, Any] = {}
    edges: dict[str, dict[tuple[str, str], Any]] = {name: {} for name in scenario.meshes}
    for part in parts:
        for name in part.keys() & edges.keys():
            edges[name] |= {(edge["from"], edge["to"]): edge for edge in part[name]["edges"]}
            if "wanted" in part[name]:
                sourced[name] = part[name]
    meshes = {}
    for name, mesh in scenario.meshes.items():
        if name in sourced:
            known = [(edge, edges[name][edge.pair]) for edge in mesh.edges if edge.pair in edges[name]]
            cost = sum(edge.cost * state["rate"] for edge, state in known) / MEGABIT
            meshes[name] = sourced[name] | {"cost": cost, "edges": [state for _, state in known]}
            meshes[name].pop("received", None)
    return meshes
