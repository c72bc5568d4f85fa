"""A host's roles in setting the rates of the meshes that it is in."""

from overlayd.meshes.pricing.allocator import MeshAllocator
from overlayd.meshes.pricing.classic.allocator import ClassicMesh
from overlayd.meshes.pricing.member import MeshMember
from overlayd.meshes.pricing.plans import PlanFollower
from overlayd.meshes.pricing.source import MeshSource
from overlayd.pricing.controller import Controller
from overlayd.pricing.role import Role
from overlayd.session.exchange import Exchange
from overlayd.wire.meshes import MeshRole
from overlayd.wire.share import Share


def _essence(role: MeshRole) -> tuple[object, ...]:
    return role.source, role.goal, role.graph is None


class MeshRoles:
    def __init__(self, exchange: Exchange, controller: Controller) -> None:
        self.members: dict[str, MeshMember] = {}
        self._exchange = exchange
        self._controller = controller
        self._classic = controller.classic

    def adopt(self, share: Share) -> list[Role]:
        known, self.members = self.members if self._controller.classic is self._classic else {}, {}
        self._classic = self._controller.classic
        for name, role in share.meshes.items():
            member = known.get(name)
            if member is None or _essence(member.role) != _essence(role):
                member = MeshMember(self._allocator(name, role), self._exchange, self._controller.agenda)
            member.adopt(role)
            self.members[name] = member
        return [role for member in self.members.values() for role in (*member.allocator.roles(), member)]

    def _allocator(self, name: str, role: MeshRole) -> MeshAllocator:
        parts = (name, role, self._exchange, self._controller.agenda)
        if self._classic is not None:
            return ClassicMesh(*parts)
        return MeshSource(*parts) if role.graph is not None else PlanFollower(*parts)
