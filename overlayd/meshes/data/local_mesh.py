"""What delivery needs to know of a mesh. Rates are in Mbit/s."""

from collections.abc import Callable, Mapping

from overlayd.config.scenario.meshes import Goal
from overlayd.meshes.data.edges import Consumer, Edges, Supplier
from overlayd.meshes.pricing.member import MeshMember
from overlayd.transport.transport import BYTES_PER_MEGABIT


class LocalMesh:
    """This host's part in one mesh. It stays the same object for as long as the host is in the mesh."""

    def __init__(self, name: str, source: str, goal: Goal) -> None:
        self.name = name
        self.source = source
        self.goal = goal
        self.rate = 0.0
        # At the source: all hosts of the mesh, and those of them that no edge leads to at present.
        self.receivers: tuple[str, ...] = ()
        self.unreached: tuple[str, ...] = ()
        # At the source: hosts that would take files, and are not in the mesh.
        self.absent: tuple[str, ...] = ()
        # Why the mesh is not running, runs below its rate, or was refused.
        self.reason: str | None = None
        # The enacted rate of every edge, by neighbour.
        self.outbound: Mapping[str, float] = {}
        self.inbound: Mapping[str, float] = {}
        # Whether an edge may exceed its rate, with what the others leave of the uplink.
        self.is_pooled = False
        # This host's children in every tree that is in use, and at the source each tree's share of the rate.
        self.stripes: Mapping[int, tuple[str, ...]] = {}
        self.weights: Mapping[int, float] = {}
        # Asked for a unit of at most so many bytes when an edge may send. After None, it needs `wake`.
        self.supply: Supplier | None = None
        # Takes a sender's units, in order.
        self.deliver: Consumer | None = None
        # The bytes that wait for the edges.
        self.count_backlog: Callable[[], int] = int
        self.edges: Edges | None = None

    def wake(self, neighbour: str) -> None:
        """There is something new for this neighbour."""
        if self.edges is not None:
            self.edges.wake(neighbour)

    def wake_at(self, neighbour: str, time: float) -> None:
        if self.edges is not None:
            self.edges.wake_at(neighbour, time)

    def attach(self, edges: Edges) -> None:
        self.edges = edges
        edges.supply = lambda neighbour, room: self.supply(neighbour, room) if self.supply else None
        edges.deliver = lambda sender, units: self.deliver(sender, units) if self.deliver else None

    def follow(self, member: MeshMember) -> None:
        self.goal, self.rate, self.reason = member.role.goal, member.rate, member.reason
        self.receivers = tuple(member.role.receivers) if member.role.graph else ()
        self.unreached, self.absent = member.allocator.unreached, tuple(member.role.absent)
        self.outbound, self.inbound = dict(member.outbound), dict(member.inbound)
        self.stripes, self.weights = member.allocator.stripes, member.allocator.weights
        self.is_pooled = member.is_pooled
        member.count_backlog = lambda: self.count_backlog() / BYTES_PER_MEGABIT
        if self.edges is not None:
            self.edges.pool(member.pool * BYTES_PER_MEGABIT, sum(self.inbound.values()) * BYTES_PER_MEGABIT)
            for neighbour, rate in member.ceilings.items():
                self.edges.set_rate(neighbour, rate * BYTES_PER_MEGABIT)
