"""What hosts report for people to look at. No rate depends on it. Rates are in Mbit/s."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

from pydantic import Field, TypeAdapter

from overlayd.config.degradation import Measure
from overlayd.wire.bounds import Factor, Level
from overlayd.wire.fields import (
    Count,
    Label,
    PositiveRate,
    Rate,
    Remark,
    Seconds,
    Serial,
    SharedDegradation,
    SharedUtility,
    Worth,
)
from overlayd.wire.messages.topics import MessageRate, Value

HeadCount = Annotated[int, Field(strict=True, ge=0, lt=2**63)]


@dataclass(slots=True)
class FlowDigest:
    """`links` are named as in a share, and `silent` are hosts that the flow needs and cannot reach."""

    sender: Label
    receiver: Label
    rate: Rate
    wanted: Rate
    price: Worth
    relay_price: Worth
    floor: Rate
    utility: SharedUtility
    links: list[Label]
    ceiling: PositiveRate | None = None
    demand: Rate | None = None
    parent: Label | None = None
    stream: Label | None = None
    silent: list[Label] = field(default_factory=list)


@dataclass(slots=True)
class BoundDigest:
    """`level` is by the model and `measured` by the receivers. The links may add `room` to `propagation`."""

    flow: Label
    measure: Measure
    limit: Level
    level: Level
    propagation: Level
    room: Level
    price: Factor
    measured: Level | None = None
    conflict: Remark | None = None


@dataclass(slots=True)
class LinkDigest:
    """`bounds` says how many times the way of each bound crosses the link."""

    capacities: dict[Label, PositiveRate]
    price: Worth
    load: Rate
    flows: list[Label]
    is_measured: bool = False
    effective_capacity: Rate | None = None
    bounds: dict[Label, Count] = field(default_factory=dict)
    degradations: dict[Label, SharedDegradation] = field(default_factory=dict)


@dataclass(slots=True)
class LegDigest:
    load: Rate
    links: list[Label]


@dataclass(slots=True)
class SourceDigest:
    """A topic at its source. Its `legs` are named as their links' delegates know them."""

    rate: MessageRate
    wanted: MessageRate
    min_rate: MessageRate
    max_rate: MessageRate
    legs: dict[Label, LegDigest]
    silent: list[Label]
    # What its producers send, with headroom, if it follows that.
    demand: MessageRate | None = None


@dataclass(slots=True)
class ClassDigest:
    """`worth` is one consumer's utility for each unit per second of CPU that it takes."""

    consumers: HeadCount
    admitted: HeadCount
    cost: Value
    worth: Value


@dataclass(slots=True)
class AudienceDigest:
    """A topic at a host that spends CPU on it. Unless it `is_open`, the source will not send this way."""

    source: Label
    cost: Value
    load: Value
    is_open: bool
    classes: dict[Label, ClassDigest]


@dataclass(slots=True)
class CpuDigest:
    capacity: Annotated[Value, Field(gt=0)]
    load: Value
    price: Value


@dataclass(slots=True)
class EdgeDigest:
    """`links` are named as in a share, and `cost` is for each Mbit/s."""

    rate: Rate
    links: list[Label]
    capacity: PositiveRate | None = None
    cost: Value = 0.0


@dataclass(slots=True)
class MeshSourceDigest:
    """The mesh has its `planned` rate once all that its edges ask for is granted."""

    rate: Rate
    planned: Rate
    receivers: HeadCount
    unreached: list[Label]
    trees: HeadCount
    iterations: HeadCount
    is_idle: bool
    reason: Remark | None = None


@dataclass(slots=True)
class MeshDigest:
    """The `edges` that a host sends on, by receiver. Only the source speaks of the `whole` mesh."""

    source: Label
    fixed_rate: PositiveRate | None
    edges: dict[Label, EdgeDigest]
    silent: list[Label]
    whole: MeshSourceDigest | None = None


@dataclass(slots=True)
class UnusableDigest:
    """The bytes of a stream's input that were left out. `cause` and `age` are those of the latest."""

    size: HeadCount
    cause: Remark
    age: Seconds


@dataclass(slots=True)
class Digest:
    """All that one host decides, and the rate that it measures on each flow that it receives."""

    round: Serial
    flows: dict[Label, FlowDigest] = field(default_factory=dict)
    links: dict[Label, LinkDigest] = field(default_factory=dict)
    delivered: dict[Label, Rate] = field(default_factory=dict)
    bounds: dict[Label, BoundDigest] = field(default_factory=dict)
    sources: dict[Label, SourceDigest] = field(default_factory=dict)
    audiences: dict[Label, AudienceDigest] = field(default_factory=dict)
    cpu: CpuDigest | None = None
    meshes: dict[Label, MeshDigest] = field(default_factory=dict)
    unusable: dict[Label, UnusableDigest] = field(default_factory=dict)


@dataclass(slots=True)
class StreamDigest:
    publisher: Label | None
    subscribers: list[Label]


@dataclass(slots=True)
class Overview:
    hosts: dict[Label, Literal["up", "silent", "leaving", "lost"]]
    digests: dict[Label, Digest]
    streams: dict[Label, StreamDigest]


DIGEST = TypeAdapter(Digest)
OVERVIEW = TypeAdapter(Overview)
