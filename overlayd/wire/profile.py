"""What a member asks of the coordinator. Rates are in Mbit/s."""

from dataclasses import dataclass, field
from typing import Annotated

from pydantic import Field, TypeAdapter

from overlayd.config.host.programs import MAX_PROGRAM_FLOWS
from overlayd.config.host.streams import (
    DEFAULT_CHILDREN,
    LATENCY_RANGE,
    MAX_CHILDREN,
    MAX_STREAMS,
    StreamFormat,
)
from overlayd.config.scenario.routes import MAX_ROUTE_LINKS
from overlayd.wire.bounds import Level
from overlayd.wire.fields import HostAddress, Label, Port, PositiveRate, Rate, Seconds
from overlayd.wire.meshes import MAX_MESH_OFFERS, MeshOffer
from overlayd.wire.topics import MAX_CONSUMED, MAX_OFFERS, Terms, TopicOffer

MAX_EXTRAS = 16

Latency = Annotated[Seconds, Field(ge=LATENCY_RANGE[0], le=LATENCY_RANGE[1])]


@dataclass(slots=True)
class Publishing:
    format: StreamFormat
    latency: Latency
    max_rate: PositiveRate | None = None
    # Whether `latency` is only the least, and each hop takes more if its round trip is long.
    follows_path: bool = False


@dataclass(slots=True)
class Subscribing:
    weight: Annotated[float, Field(ge=1e-9, le=1e9)] = 1.0
    min_rate: Rate = 0.0
    max_rate: PositiveRate | None = None
    max_delay: Annotated[Seconds, Field(gt=0)] | None = None
    max_degradation: Annotated[Level, Field(gt=0)] | None = None


@dataclass(slots=True)
class Sending(Subscribing):
    """A flow that a program carries itself."""

    to: Label | None = None
    route: Annotated[tuple[Label, ...], Field(max_length=MAX_ROUTE_LINKS)] = ()


@dataclass(slots=True)
class Listener:
    """With no `host`, it is on every address of the member."""

    host: HostAddress | None
    port: Port


@dataclass(slots=True)
class Profile:
    """`max_children` counts for each stream. A member that is `leaving` wants to be relieved of its roles."""

    publish: Annotated[dict[Label, Publishing], Field(max_length=MAX_STREAMS)] = field(default_factory=dict)
    subscribe: Annotated[dict[Label, Subscribing], Field(max_length=MAX_STREAMS)] = field(
        default_factory=dict
    )
    max_children: Annotated[int, Field(ge=0, le=MAX_CHILDREN)] = DEFAULT_CHILDREN
    leaving: bool = False
    flows: Annotated[dict[Label, Sending], Field(max_length=MAX_PROGRAM_FLOWS)] = field(default_factory=dict)
    http: Listener | None = None
    # The topics that it offers, and those for which it has had consumers.
    topics: Annotated[dict[Label, TopicOffer], Field(max_length=MAX_OFFERS)] = field(default_factory=dict)
    consumes: Annotated[list[Label], Field(max_length=MAX_CONSUMED)] = field(default_factory=list)
    # The meshes that it offers, and whether it joins those of others.
    meshes: Annotated[dict[Label, MeshOffer], Field(max_length=MAX_MESH_OFFERS)] = field(default_factory=dict)
    takes_part: bool = False
    # It takes part for the sake of a stream, so nobody misses it as a receiver of files.
    declines_files: bool = False
    # For kinds of traffic from outside this package, by the kind's name.
    extras: Annotated[dict[Label, Terms], Field(max_length=MAX_EXTRAS)] = field(default_factory=dict)
    # Whether it can be an end of a topic's measured branch.
    measures_topics: bool = False


PROFILE = TypeAdapter(Profile)
