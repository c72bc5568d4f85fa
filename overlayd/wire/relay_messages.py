"""The messages that open, repair and measure a flow of data."""

from typing import Annotated, NamedTuple

from pydantic import Field

from overlayd.wire.fields import ChannelNumber, Count, Flag, Fraction, Label, PacketNumber, Rate, Seconds

MAX_GAPS = 100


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
