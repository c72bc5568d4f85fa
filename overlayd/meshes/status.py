"""What one host reports of its meshes. Rates are in bit/s."""

from typing import NotRequired, TypedDict

from overlayd.config.quantities import MEGABIT
from overlayd.config.scenario.meshes import Goal
from overlayd.host.kind import Status
from overlayd.host.status.state import Ends
from overlayd.meshes.data.allocation import MeshAllocation
from overlayd.meshes.overview import SourceFigures, add_mesh_limits, add_meshes, source_figures
from overlayd.meshes.part import Meshes
from overlayd.meshes.pricing.member import MeshMember
from overlayd.session.exchange import Exchange
from overlayd.wire.digest import Digest, EdgeDigest, MeshDigest, MeshSourceDigest
from overlayd.wire.fields import MAX_REMARK


class EdgeState(Ends):
    rate: float


class MeshState(SourceFigures):
    """`edges` are those that the host sends on. Only the source has `wanted`, and the whole mesh's `rate`."""

    source: str
    goal: Goal
    rate: float
    edges: list[EdgeState]
    wanted: NotRequired[float]
    received: NotRequired[dict[str, float]]
    cost: NotRequired[float]  # Once all hosts' edges are merged.


class MeshSections(TypedDict):
    meshes: dict[str, MeshState]


class MeshStatus(Status[Meshes]):
    add_overview = staticmethod(add_meshes)
    add_limits = staticmethod(add_mesh_limits)

    def utility(self, part: Meshes) -> float:
        """Of the throughput meshes that start here, less what this host's edges of the others cost."""
        total = 0.0
        for member in part.allocation.members.values():
            role = member.role
            if role.goal == "cost":
                total -= sum(role.outbound[host].cost * rate for host, rate in member.outbound.items())
            elif member.is_source and role.receivers:
                total += role.utility.value(member.rate)
        return total

    def add_state(self, part: Meshes, state: MeshSections) -> None:
        meshes = state["meshes"] = mesh_states(part.allocation, part.ports.exchange.name)
        for name, edges in part.allocation.edges.items():
            inbound, now = edges.incoming.items(), part.ports.exchange.now
            meshes[name]["received"] = {host: 8 * edge.meter.bytes_per_second(now) for host, edge in inbound}

    def add_digest(self, part: Meshes, digest: Digest) -> None:
        digest.meshes = mesh_digests(part.allocation, part.ports.exchange)


def mesh_states(allocation: MeshAllocation, host: str) -> dict[str, MeshState]:
    return {name: _mesh_state(member, host) for name, member in allocation.members.items()}


def _mesh_state(member: MeshMember, host: str) -> MeshState:
    role = member.role
    state = MeshState(source=role.source, goal=role.goal, rate=member.rate * MEGABIT, edges=[])
    state["edges"] = [
        {"from": host, "to": to, "rate": rate * MEGABIT} for to, rate in member.outbound.items()
    ]
    if (whole := _source_digest(member, member.reason)) is None:
        return state
    return {**state, "wanted": (role.rate or whole.planned) * MEGABIT, **source_figures(whole)}


def mesh_digests(allocation: MeshAllocation, exchange: Exchange) -> dict[str, MeshDigest]:
    return {name: _mesh_digest(member, exchange) for name, member in allocation.members.items()}


def _mesh_digest(member: MeshMember, exchange: Exchange) -> MeshDigest:
    role = member.role
    edges = {
        host: EdgeDigest(member.outbound[host], list(edge.links), edge.capacity, edge.cost)
        for host, edge in role.outbound.items()
    }
    silent = [host for host in role.outbound if exchange.is_silent(host)]
    whole = _source_digest(member, member.reason and member.reason[:MAX_REMARK])
    return MeshDigest(role.source, role.rate, edges, silent, whole)


def _source_digest(member: MeshMember, reason: str | None) -> MeshSourceDigest | None:
    if not member.is_source:
        return None
    allocator, receivers = member.allocator, len(member.role.receivers)
    unreached, trees = list(allocator.unreached), len(allocator.weights)
    return MeshSourceDigest(
        member.rate, allocator.rate, receivers, unreached, trees, allocator.iterations, not receivers, reason
    )
