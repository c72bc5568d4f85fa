"""The messages and roles of delay and degradation bounds. protocol/bounds.md says what each one means."""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

from pydantic import Field

from overlayd.config.degradation import Measure
from overlayd.wire.fields import MAX_PRICE, Flag, Label, Remark, Seconds, Serial

# In a bound's own unit: seconds, or whatever its links' degradations give.
MAX_LEVEL = 1e30
Level = Annotated[float, Field(strict=True, ge=0, le=MAX_LEVEL, allow_inf_nan=False)]
Factor = Annotated[float, Field(strict=True, ge=0, le=MAX_PRICE, allow_inf_nan=False)]


class Strain(NamedTuple):
    """Link delegate to bound's owner: what the link adds at its effective capacity."""

    link: Label
    bound: Label
    outlook: Serial
    answered: Serial
    level: Level
    response: Factor
    least: Level
    latency: Seconds
    queueing: Seconds


class Tolerance(NamedTuple):
    """Bound's owner to link delegate: what a unit less would be worth, and the most that the link may add."""

    link: Label
    bound: Label
    number: Serial
    basis: Serial
    dissatisfaction: Factor
    budget: Level
    is_settled: Flag


class Unmet(NamedTuple):
    """Bound's owner to coordinator: the flow's bound cannot be kept."""

    flow: Label
    number: Serial
    reason: Remark


@dataclass(slots=True)
class BoundRole:
    """A bound to keep. `links` gives each link's delegate, and `propagation` is their declared latency."""

    flow: Label
    measure: Measure
    limit: Level
    propagation: Seconds
    links: dict[Label, Label]


@dataclass(slots=True)
class Bounding:
    """A bound on a link, which its way crosses `times` times. `budget` holds until its owner has spoken."""

    owner: Label
    measure: Measure
    limit: Level
    times: Annotated[int, Field(ge=1, le=65535)] = 1
    budget: Level = MAX_LEVEL
