"""Every message of the protocol. protocol/README.md says what each one means.

A message states the current value of something, so only the latest one for each subject matters. New
fields go at the end and have a default.
"""

from typing import Annotated, NamedTuple

from pydantic import Field

from overlayd.wire.bounds import Strain, Tolerance, Unmet
from overlayd.wire.fields import (
    ChannelNumber,
    Count,
    Flag,
    Fraction,
    Label,
    Offset,
    PacketNumber,
    PositiveRate,
    Rate,
    Seconds,
    Serial,
    Weight,
    Worth,
)
from overlayd.wire.kinds import Kind
from overlayd.wire.membership_messages import MAX_PARTS as MAX_PARTS
from overlayd.wire.membership_messages import PART_BYTES as PART_BYTES
from overlayd.wire.membership_messages import Adopted as Adopted
from overlayd.wire.membership_messages import AskDigest as AskDigest
from overlayd.wire.membership_messages import AskOverview as AskOverview
from overlayd.wire.membership_messages import Clock as Clock
from overlayd.wire.membership_messages import DigestPart as DigestPart
from overlayd.wire.membership_messages import Distance as Distance
from overlayd.wire.membership_messages import Fed as Fed
from overlayd.wire.membership_messages import Greeting as Greeting
from overlayd.wire.membership_messages import Join as Join
from overlayd.wire.membership_messages import Measure as Measure
from overlayd.wire.membership_messages import OverviewPart as OverviewPart
from overlayd.wire.membership_messages import ProfilePart as ProfilePart
from overlayd.wire.membership_messages import SharePart as SharePart
from overlayd.wire.membership_messages import Suspicion as Suspicion
from overlayd.wire.membership_messages import Usage as Usage
from overlayd.wire.mesh_classic_messages import MESH_CLASSIC_KINDS, MeshClassicMessage
from overlayd.wire.mesh_messages import MESH_KINDS, MeshMessage
from overlayd.wire.routes import Reached, Route
from overlayd.wire.topic_messages import Appraisal, Carriage, Proposal, TopicMessage
from overlayd.wire.transfer_messages import TRANSFER_KINDS, TransferMessage

MAX_GAPS = 100


class Claim(NamedTuple):
    """Flow owner to link delegate: the most that the flow uses without a new grant."""

    link: Label
    flow: Label
    tenure: Serial
    term: Serial
    holding: Rate
    recall: Serial


class Grant(NamedTuple):
    """Link delegate to flow owner: the most that the flow may put on the link."""

    link: Label
    flow: Label
    tenure: Serial
    term: Serial
    rate: Rate
    recall: Serial


class Supply(NamedTuple):
    """Parent's owner to child's owner: the parent's enacted rate."""

    flow: Label
    rate: Rate


class Offer(NamedTuple):
    """Parent's owner to child's owner: the rate that the parent wants."""

    flow: Label
    round: Serial
    basis: Serial
    wanted: PositiveRate
    pressure: Fraction


class Demand(NamedTuple):
    """Child's owner to parent's owner: what each rate is worth to the child's subtree."""

    flow: Label
    round: Serial
    version: Serial
    curve: Annotated[tuple[tuple[PositiveRate, Weight, Offset], ...], Field(max_length=64)]


class Bid(NamedTuple):
    """Flow owner to link delegate: the rate that the flow wants at the link's price."""

    link: Label
    flow: Label
    number: Serial
    basis: Serial
    wanted: PositiveRate
    marginal: Worth
    surplus: Worth


class Quote(NamedTuple):
    """Link delegate to flow owner: the link's price, and how it rises for rates above the anchor."""

    link: Label
    flow: Label
    version: Serial
    answered: Serial
    price: Worth
    stiffness: Worth
    anchor: PositiveRate
    capacity: PositiveRate


class RateReport(NamedTuple):
    """Classic controller, from a flow's owner to its delegates and its parent's and children's owners."""

    flow: Label
    rate: Rate
    relay_price: Worth


class PriceUpdate(NamedTuple):
    """Classic controller, from a link's delegate to the owners of its flows."""

    link: Label
    price: Worth


class Open(NamedTuple):
    """Flow receiver to sender: I am ready, and data is to bear this channel number."""

    flow: Label
    channel: ChannelNumber


class Gaps(NamedTuple):
    """Flow receiver to sender: missing packets, each run as its distance from `base` and its length."""

    flow: Label
    channel: ChannelNumber
    base: PacketNumber
    runs: Annotated[tuple[tuple[Count, Count], ...], Field(max_length=MAX_GAPS)]


class Fits(NamedTuple):
    """Flow receiver to sender: a probe of this size has arrived."""

    flow: Label
    size: Count


class AskTrain(NamedTuple):
    """Flow receiver to sender: send this many packets back to back."""

    flow: Label
    number: Count
    length: Count
    is_surveyed: Flag


class Reading(NamedTuple):
    """Flow receiver to owner: how the data has fared lately."""

    flow: Label
    delivered: Rate
    delay: Seconds
    loss: Fraction
    random_loss: Fraction
    speed: Rate
    speed_age: Seconds
    mean_delay: Seconds


class Witness(NamedTuple):
    """Flow owner to link delegate: the flow's reading, and whether this link is to blame for it."""

    link: Label
    flow: Label
    delivered: Rate
    delay: Seconds
    loss: Fraction
    random_loss: Fraction
    speed: Rate
    speed_age: Seconds
    mean_delay: Seconds
    is_charged: Flag


class Verdict(NamedTuple):
    """Link delegate to flow owner: the delay and loss that all the link's busy flows have in common."""

    link: Label
    flow: Label
    delay: Seconds
    loss: Fraction
    witnesses: Count


MembershipMessage = (
    Join
    | SharePart
    | Adopted
    | Suspicion
    | Clock
    | ProfilePart
    | Measure
    | Distance
    | Fed
    | Usage
    | AskOverview
    | AskDigest
    | DigestPart
    | OverviewPart
    | Route
    | Unmet
)
ControlMessage = (
    Claim
    | Grant
    | Supply
    | Offer
    | Demand
    | Bid
    | Quote
    | RateReport
    | PriceUpdate
    | Strain
    | Tolerance
    | TopicMessage
    | MeshMessage
    | MeshClassicMessage
)
RelayMessage = Open | Gaps | Fits | AskTrain
MeasureMessage = Reading | Witness | Verdict
Message = MembershipMessage | ControlMessage | RelayMessage | MeasureMessage | Reached | TransferMessage
Subject = tuple[object, ...]


KINDS: dict[type[Message], Kind] = {
    Join: Kind(1, 0),
    SharePart: Kind(2, 1),
    Adopted: Kind(3, 0),
    Suspicion: Kind(4, 1),
    Clock: Kind(5, 0),
    ProfilePart: Kind(6, 1),
    Measure: Kind(7, 1),
    Distance: Kind(8, 1),
    Fed: Kind(9, 1),
    Usage: Kind(10, 1),
    AskOverview: Kind(11, 0),
    AskDigest: Kind(12, 0),
    DigestPart: Kind(13, 1),
    OverviewPart: Kind(14, 1),
    Claim: Kind(16, 2),
    Grant: Kind(17, 2),
    Supply: Kind(18, 1),
    Offer: Kind(24, 1),
    Demand: Kind(25, 1),
    Bid: Kind(26, 2),
    Quote: Kind(27, 2),
    RateReport: Kind(32, 1, periodic=True),
    PriceUpdate: Kind(33, 1, periodic=True),
    Strain: Kind(40, 2),
    Tolerance: Kind(41, 2),
    Unmet: Kind(42, 1),
    Open: Kind(48, 1),
    Gaps: Kind(49, 1, periodic=True),
    Fits: Kind(50, 1, periodic=True),
    AskTrain: Kind(51, 1),
    Reading: Kind(52, 1, periodic=True),
    Witness: Kind(53, 2, periodic=True),
    Verdict: Kind(54, 2, periodic=True),
    Route: Kind(56, 1),
    Reached: Kind(57, 0, periodic=True),
    Proposal: Kind(64, 1),
    Appraisal: Kind(65, 2),
    Carriage: Kind(66, 1),
}
KINDS.update([*MESH_KINDS.items(), *MESH_CLASSIC_KINDS.items(), *TRANSFER_KINDS.items()])


def subject_of(message: Message) -> Subject:
    """What the message is about: a later message with the same subject replaces it."""
    code, subject_fields, _ = KINDS[type(message)]
    return (code, *message[:subject_fields])
