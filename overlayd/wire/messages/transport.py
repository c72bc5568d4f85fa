"""The messages that open, repair and measure a flow of data."""

from typing import Annotated, NamedTuple

from pydantic import BeforeValidator, Field

from overlayd.wire.fields import ChannelNumber, Count, Flag, Fraction, Label, PacketNumber, Rate, Seconds

MAX_GAPS = 100
MAX_OVERHEAD = 2.0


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


class Reminder(NamedTuple):
    """Flow receiver to sender: the same as `Gaps`, repeated early because few round trips are left."""

    flow: Label
    channel: ChannelNumber
    base: PacketNumber
    runs: Annotated[tuple[tuple[Count, Count], ...], Field(max_length=MAX_GAPS)]


class RandomLoss(NamedTuple):
    """Flow receiver to sender: this share of packets is lost without congestion, and I can use parity."""

    flow: Label
    share: Fraction


class Overhead(NamedTuple):
    """Flow receiver to sender: the most parity that a hop below me adds, as a multiple of its data."""

    flow: Label
    share: Annotated[float, Field(strict=True, ge=0, le=MAX_OVERHEAD, allow_inf_nan=False)]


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


class Passage(NamedTuple):
    """How a flow's data has fared lately."""

    delivered: Rate
    delay: Seconds
    loss: Fraction
    random_loss: Fraction
    speed: Rate
    speed_age: Seconds
    mean_delay: Seconds
    missed: Count = 0


def _known_fields(given: object) -> object:
    return given[: len(Passage._fields)] if isinstance(given, tuple) else given


SharedPassage = Annotated[Passage, BeforeValidator(_known_fields)]


class Reading(NamedTuple):
    """Flow receiver to owner: what it has seen of the flow."""

    flow: Label
    passage: SharedPassage


class Witness(NamedTuple):
    """Flow owner to link delegate: the flow's reading, and whether this link is to blame for it."""

    link: Label
    flow: Label
    passage: SharedPassage
    is_charged: Flag
    round_trip: Seconds = 0.0


class Verdict(NamedTuple):
    """Link delegate to flow owner: the delay and loss that all the link's busy flows have in common."""

    link: Label
    flow: Label
    delay: Seconds
    loss: Fraction
    witnesses: Count
    round_trip: Seconds = 0.0
