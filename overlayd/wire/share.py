"""A host's share of the overlay: the roles that the coordinator gives it. Rates are in Mbit/s."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, TypeAdapter

from overlayd.config.host.streams import StreamFormat
from overlayd.wire.bounds import Bounding, BoundRole
from overlayd.wire.fields import (
    HostAddress,
    Label,
    Port,
    PositiveRate,
    Rate,
    Remark,
    Seconds,
    Serial,
    SharedDegradation,
    SharedUtility,
)
from overlayd.wire.meshes import MeshRole
from overlayd.wire.profile import Latency
from overlayd.wire.topics import BranchRole, Cpu, KnownTopic, SourceRole

# Begins the name of the one link that a measured flow shares only with others between the same two hosts.
PATH_PREFIX = "path:"


@dataclass(slots=True)
class Classic:
    """The settings of the classic controller."""

    step: Annotated[float, Field(gt=0, allow_inf_nan=False)]
    interval: Annotated[Seconds, Field(ge=0.001)]
    window: Seconds
    estimator: Literal["latest", "average"]
    is_barrier: bool = False


@dataclass(slots=True)
class FlowRole:
    """A flow to own. `children` gives each child's owner, and `links` each link's delegate."""

    sender: Label
    receiver: Label
    utility: SharedUtility
    floor: Rate
    ceiling: PositiveRate | None
    links: dict[Label, Label]
    children: dict[Label, Label]
    parent: Label | None = None
    parent_owner: Label | None = None
    carries_data: bool = False
    is_measured: bool = False


@dataclass(slots=True)
class Crossing:
    """A flow or other user on a link. One that is `leaving` gets no more, but may not have let go yet."""

    owner: Label
    utility: SharedUtility
    floor: Rate
    leaving: bool = False
    is_measured: bool = False
    # A mesh's edge takes grants, and leaves the bidding to the mesh's buyer.
    is_edge: bool = False


@dataclass(slots=True)
class LinkRole:
    """Links that carry the same flows, to be priced as one.

    With a measured flow, `capacities` are ceilings. Unless `is_declared`, there is just the built-in one.
    """

    capacities: Annotated[dict[Label, PositiveRate], Field(min_length=1)]
    flows: dict[Label, Crossing]
    is_declared: bool = True
    bounds: dict[Label, Bounding] = field(default_factory=dict)
    degradations: dict[Label, SharedDegradation] = field(default_factory=dict)
    # Meshes' sources, which bid for all their edges on the link and take no grants.
    buyers: dict[Label, Crossing] = field(default_factory=dict)


@dataclass(slots=True)
class StreamRole:
    """A stream to pass on, with the host at the other end of each flow.

    With no `inbound` flow this host is the source. With two, it is moving from the first to the second.
    """

    format: StreamFormat
    latency: Latency
    inbound: dict[Label, Label]
    outbound: dict[Label, Label]
    is_test_traffic: bool = False
    is_measured: bool = False
    # For outbound flows whose data may not wait the whole `latency` for its turn.
    patience: dict[Label, Latency] = field(default_factory=dict)
    # Whether `latency` is only the least, and each hop takes more if its round trip is long.
    follows_path: bool = False


@dataclass(slots=True)
class Contact:
    """Where a host listens. No `host` means the coordinator's machine."""

    host: HostAddress | None
    port: Port


@dataclass(slots=True)
class Share:
    """Without `classic`, the controller is the adaptive one.

    `refused` and `waiting` say why a stream that the host publishes or subscribes to has no role, and
    `idle_flows` why a flow that a program has registered has none.
    """

    flows: dict[Label, FlowRole]
    links: dict[Label, LinkRole]
    contacts: dict[Label, Contact]
    classic: Classic | None = None
    streams: dict[Label, StreamRole] = field(default_factory=dict)
    refused: dict[Label, Remark] = field(default_factory=dict)
    waiting: dict[Label, Remark] = field(default_factory=dict)
    idle_flows: dict[Label, Remark] = field(default_factory=dict)
    bounds: dict[Label, BoundRole] = field(default_factory=dict)
    # Topics: those that the host knows of, sets the rate of, and spends CPU on, and offers that were refused.
    catalog: dict[Label, KnownTopic] = field(default_factory=dict)
    sources: dict[Label, SourceRole] = field(default_factory=dict)
    branches: dict[Label, BranchRole] = field(default_factory=dict)
    refused_topics: dict[Label, Remark] = field(default_factory=dict)
    cpu: Cpu | None = None
    meshes: dict[Label, MeshRole] = field(default_factory=dict)
    refused_meshes: dict[Label, Remark] = field(default_factory=dict)
    # That of the host's latest `Join`.
    comeback: Serial = 0
    # Whether other hosts may still be acting on the plan of an earlier coordinator.
    is_takeover: bool = False
    # For kinds of traffic from outside this package, by the kind's name.
    extras: dict[Label, bytes] = field(default_factory=dict)

    @property
    def has_offered_traffic(self) -> bool:
        """Whether it has roles that a restarted coordinator would not find in its scenario."""
        return bool(self.streams or self.catalog) or any(role.is_offered for role in self.meshes.values())

    @property
    def children(self) -> set[str]:
        streams = (role for role in self.streams.values() if not role.is_test_traffic)
        return {host for role in streams for host in role.outbound.values()}


def _coherent(share: Share) -> Share:
    """Roles look each other up by name, so one that names nothing would stop the host."""
    if any(bound.flow not in share.flows for bound in share.bounds.values()):
        raise ValueError("a bound is for a flow that the host does not own")
    for graph in (mesh.graph for mesh in share.meshes.values() if mesh.graph):
        if any(link not in graph.links for edge in graph.edges for link in edge.links):
            raise ValueError("an edge crosses a link that its graph lacks")
    return share


SHARE: TypeAdapter[Share] = TypeAdapter(Annotated[Share, AfterValidator(_coherent)])
