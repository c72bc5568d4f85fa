"""The messages that set prices and rates."""

from typing import Annotated, NamedTuple

from pydantic import Field

from overlayd.wire.fields import Fraction, Label, Offset, PositiveRate, Rate, Serial, Weight, Worth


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
