"""A host's meshes: what it offers, its roles in setting their rates, and the edges that follow those."""

import logging
from collections.abc import Mapping
from math import inf

from overlayd.cluster.member import Member
from overlayd.meshes.data.edges import Edges
from overlayd.meshes.data.local_mesh import LocalMesh
from overlayd.meshes.pricing.allocator import MeshAllocator
from overlayd.meshes.pricing.classic.allocator import ClassicMesh
from overlayd.meshes.pricing.member import MeshMember
from overlayd.meshes.pricing.plans import PlanFollower
from overlayd.meshes.pricing.source import MeshSource
from overlayd.pricing.controller import Controller
from overlayd.pricing.role import Role
from overlayd.transport.transport import Transport
from overlayd.wire.meshes import MAX_MESH_OFFERS, MeshOffer, MeshRole
from overlayd.wire.share import Share

log = logging.getLogger(__name__)


def _essence(role: MeshRole) -> tuple[object, ...]:
    return role.source, role.goal, role.graph is None


class MeshAllocation:
    """Every change takes effect in the host's next `transmit`."""

    def __init__(self, member: Member, controller: Controller, transport: Transport) -> None:
        self.offers: dict[str, MeshOffer] = {}
        self.members: dict[str, MeshMember] = {}
        self.edges: dict[str, Edges] = {}
        # An offer has its part at once, with a `reason` until it runs.
        self.parts: dict[str, LocalMesh] = {}
        # Rises whenever a part comes, goes or changes.
        self.changes = 0
        self._exchange = transport.exchange
        self._member = member
        self._controller = controller
        self._classic = controller.classic
        self._transport = transport
        self._refused: Mapping[str, str] = {}

    @property
    def deadline(self) -> float:
        """An edge may be woken, or a rate enacted, after the edges have had their turn."""
        if any(member.has_news for member in self.members.values()):
            return 0.0
        return min([edges.deadline for edges in self.edges.values()], default=inf)

    def offer(self, name: str, weight: float = 1.0, rate: float | None = None) -> None:
        """Makes this host the source of a mesh to all that take part, at a fixed `rate` or the highest."""
        if name not in self.offers and len(self.offers) >= MAX_MESH_OFFERS:
            raise ValueError(f"a host can offer at most {MAX_MESH_OFFERS} meshes")
        self.offers[name] = MeshOffer(weight, rate)
        self._declare_offers()

    def withdraw(self, name: str) -> None:
        self.offers.pop(name, None)
        self._declare_offers()

    def take_part(self, is_willing: bool, declines_files: bool = False) -> None:
        """Whether this host receives, and passes on, the meshes that others offer."""
        self._member.declare(takes_part=is_willing, declines_files=declines_files)
        self._review()

    def refusal(self, name: str) -> str | None:
        """Why this host's offer was refused. It is taken up once the name is free."""
        return self._refused.get(name) if name in self.offers else None

    def leave_room(self, name: str, is_needed: bool) -> None:
        """Whether a mesh of this source keeps a little below its links' declared capacities."""
        if member := self.members.get(name):
            member.leave_room(is_needed)

    def roles(self, share: Share) -> list[Role]:
        known, self.members = self.members if self._controller.classic is self._classic else {}, {}
        self._classic = self._controller.classic
        for name, role in share.meshes.items():
            member = known.get(name)
            if member is None or _essence(member.role) != _essence(role):
                member = MeshMember(self._allocator(name, role), self._exchange, self._controller.agenda)
            member.adopt(role)
            self.members[name] = member
        return [role for member in self.members.values() for role in (*member.allocator.roles(), member)]

    def adopt(self, share: Share) -> None:
        """Call it after `roles`."""
        self.edges = {
            n: self.edges.get(n) or Edges(self._transport, role) for n, role in share.meshes.items()
        }
        for name, role in share.meshes.items():
            self.edges[name].adopt(role)
        for name, reason in share.refused_meshes.items() - self._refused.items():
            log.error("cannot offer mesh %r: %s", name, reason)
        self._refused = share.refused_meshes
        if self.parts or share.meshes:
            self._review()

    def act(self) -> None:
        """Gives the edges the rates that the controller has enacted."""
        for name, member in self.members.items():
            if member.has_news:
                member.has_news = False
                self.parts[name].follow(member)
                self.changes += 1

    def _allocator(self, name: str, role: MeshRole) -> MeshAllocator:
        parts = (name, role, self._exchange, self._controller.agenda)
        if self._classic is not None:
            return ClassicMesh(*parts)
        return MeshSource(*parts) if role.graph is not None else PlanFollower(*parts)

    def _review(self) -> None:
        known, self.parts = self.parts, {}
        for name, member in self.members.items():
            part, edges = known.get(name), self.edges[name]
            if part is None or part.source != member.role.source:
                part = LocalMesh(name, member.role.source, member.role.goal)
            part.attach(edges)
            part.follow(member)
            self.parts[name] = part
        for name, offer in self.offers.items():
            if name not in self.parts:
                part = known.get(name)
                if part is None or part.edges is not None:
                    part = LocalMesh(name, self._exchange.name, "cost" if offer.rate else "throughput")
                part.reason = self._refused.get(name, "waiting for the coordinator")
                self.parts[name] = part
        self.changes += 1

    def _declare_offers(self) -> None:
        self._member.declare(meshes=dict(self.offers))
        self._review()
