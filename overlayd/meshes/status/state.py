"""A host's meshes in plain figures, for `/v1/state`, metrics and explanations. Rates are in bit/s."""

from typing import Any

from overlayd.config.quantities import MEGABIT
from overlayd.meshes.pricing.member import MeshMember
from overlayd.meshes.pricing.roles import MeshRoles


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


def mesh_states(roles: MeshRoles, host: str) -> dict[str, dict[str, Any]]:
    return {name: mesh_state(member, host) for name, member in roles.members.items()}


def mesh_utility(roles: MeshRoles) -> float:
    """Of the throughput meshes that start here, less what this host's edges of the others cost."""
    total = 0.0
    for member in roles.members.values():
        role = member.role
        if role.goal == "cost":
            total -= sum(role.outbound[host].cost * rate for host, rate in member.outbound.items())
        elif member.is_source and role.receivers:
            total += role.utility.value(member.rate)
    return total
