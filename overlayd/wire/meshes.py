"""What profiles and shares say of meshes. Rates are in Mbit/s, and costs are for each Mbit/s."""

from dataclasses import dataclass, field
from typing import Annotated

from pydantic import Field

from overlayd.config.scenario.meshes import MAX_EDGES, Goal
from overlayd.config.utility import Utility
from overlayd.wire.fields import Label, PositiveRate, SharedUtility
from overlayd.wire.topics import Cost

MAX_MESH_OFFERS = 32


@dataclass(slots=True)
class MeshOffer:
    """With a `rate` the goal is its least cost. Otherwise it is throughput, worth `weight` times its log."""

    weight: Annotated[float, Field(ge=1e-9, le=1e9)] = 1.0
    rate: PositiveRate | None = None


@dataclass(slots=True)
class Neighbour:
    """The edge to or from another host. `flow` is its name on links and on the data path.

    `capacity` is the least of its own and of the declared links between the two hosts' access links.
    The sender is given `links`, with the delegate of each.
    """

    flow: Label
    capacity: PositiveRate | None = None
    cost: Cost = 0.0
    links: dict[Label, Label] = field(default_factory=dict)


@dataclass(slots=True)
class GraphEdge:
    """`capacity` is the edge's own, and `links` are keys of the graph's."""

    sender: Label
    receiver: Label
    capacity: PositiveRate | None = None
    cost: Cost = 0.0
    links: tuple[Label, ...] = ()


@dataclass(slots=True)
class GraphLink:
    """The `capacity` stands until the delegate has quoted one."""

    delegate: Label
    capacity: PositiveRate
    # Whether anything but this mesh uses it.
    is_shared: bool = False


@dataclass(slots=True)
class MeshGraph:
    """The whole mesh. The source bids on its links under the name `buyer`."""

    buyer: Label
    edges: Annotated[list[GraphEdge], Field(max_length=MAX_EDGES)]
    links: dict[Label, GraphLink]


@dataclass(slots=True)
class MeshRole:
    """A host's part in a mesh. It is in touch with its neighbours and with the source.

    No edge leads to the source, and only the source has the `graph`. Under the adaptive controller only
    the source has `receivers`, so that a join leaves most shares as they are.
    """

    source: Label
    goal: Goal
    inbound: dict[Label, Neighbour]
    outbound: dict[Label, Neighbour]
    rate: PositiveRate | None = None
    utility: SharedUtility = field(default_factory=Utility)
    uplink: PositiveRate | None = None
    downlink: PositiveRate | None = None
    receivers: list[Label] = field(default_factory=list)
    graph: MeshGraph | None = None
    is_offered: bool = False
    is_test_traffic: bool = False
    is_measured: bool = False
    # For the source: known receivers of files that the mesh lacks.
    absent: list[Label] = field(default_factory=list)

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """The sender and receiver of every edge, where `graph` is given."""
        return [(edge.sender, edge.receiver) for edge in self.graph.edges] if self.graph else []

    @property
    def members(self) -> int:
        """How many hosts the mesh has, the source included, where `receivers` is given."""
        return len(self.receivers) + 1
