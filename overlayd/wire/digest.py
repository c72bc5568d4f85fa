"""What hosts report for people to look at. No rate depends on it. Rates are in Mbit/s."""

from dataclasses import dataclass, field
from typing import Literal

from pydantic import TypeAdapter

from overlayd.wire.fields import Label, PositiveRate, Rate, Serial, Worth
from overlayd.wire.share import SharedUtility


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
class LinkDigest:
    capacities: dict[Label, PositiveRate]
    price: Worth
    load: Rate
    flows: list[Label]
    is_measured: bool = False


@dataclass(slots=True)
class Digest:
    """One host's flows and links, and the rate that it measures on each flow that it receives."""

    round: Serial
    flows: dict[Label, FlowDigest] = field(default_factory=dict)
    links: dict[Label, LinkDigest] = field(default_factory=dict)
    delivered: dict[Label, Rate] = field(default_factory=dict)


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
