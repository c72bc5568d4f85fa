"""The messages between a topic's source and the hosts that spend CPU on it. Rates are in messages/s."""

from typing import Annotated, NamedTuple

from pydantic import Field

from overlayd.wire.fields import LEAST_RATE, MAX_PRICE, MAX_RATE, Flag, Label, Serial

MAX_CURVATURE = 16.0
MAX_TRIALS = 16

MessageRate = Annotated[float, Field(strict=True, ge=0, le=MAX_RATE, description="messages per second")]
PositiveMessageRate = Annotated[MessageRate, Field(ge=LEAST_RATE)]
Value = Annotated[float, Field(strict=True, ge=0, le=MAX_PRICE, allow_inf_nan=False)]


class Proposal(NamedTuple):
    """Topic's source to host: the rate that the source wants at the present prices."""

    topic: Label
    number: Serial
    basis: Serial
    wanted: PositiveMessageRate
    worth: Value
    is_open: Flag
    is_tolled: Flag
    trials: Annotated[tuple[PositiveMessageRate, ...], Field(max_length=MAX_TRIALS)]


class Appraisal(NamedTuple):
    """Host to topic's source: what the proposed rate is worth here, and what it costs."""

    topic: Label
    host: Label
    version: Serial
    answered: Serial
    rate: PositiveMessageRate
    allowed: MessageRate
    worth: Value
    curvature: Annotated[float, Field(strict=True, ge=0, le=MAX_CURVATURE)]
    charge: Value
    stiffness: Annotated[float, Field(strict=True, ge=0, le=MAX_CURVATURE)]
    anchor: PositiveMessageRate
    gain: Value
    request: Serial
    trial_gains: Annotated[tuple[Value, ...], Field(max_length=MAX_TRIALS)]
    has_budget: Flag = True


class Carriage(NamedTuple):
    """Topic's source to host: the enacted rate, and the request on which messages are being sent."""

    topic: Label
    rate: MessageRate
    request: Serial


TopicMessage = Proposal | Appraisal | Carriage
