"""What a host reports of its meshes."""

from overlayd.meshes.pricing.member import MeshMember
from overlayd.meshes.pricing.roles import MeshRoles
from overlayd.session.exchange import Exchange
from overlayd.wire.digest import EdgeDigest, MeshDigest, MeshSourceDigest
from overlayd.wire.fields import MAX_REMARK


def mesh_digests(roles: MeshRoles, exchange: Exchange) -> dict[str, MeshDigest]:
    return {name: _mesh(member, exchange) for name, member in roles.members.items()}


def _mesh(member: MeshMember, exchange: Exchange) -> MeshDigest:
    role = member.role
    edges = {
        host: EdgeDigest(member.outbound[host], list(edge.links), edge.capacity, edge.cost)
        for host, edge in role.outbound.items()
    }
    silent = [host for host in role.outbound if exchange.is_silent(host)]
    return MeshDigest(role.source, role.rate, edges, silent, _whole(member) if member.is_source else None)


def _whole(member: MeshMember) -> MeshSourceDigest:
    allocator, reason = member.allocator, member.reason
    return MeshSourceDigest(
        member.rate,
        allocator.rate,
        len(member.role.receivers),
        list(allocator.unreached),
        len(allocator.weights),
        allocator.iterations,
        not member.role.receivers,
        reason and reason[:MAX_REMARK],
    )
