"""What profiles and shares say of topics. Rates are in messages per second, and costs in CPU units."""

from dataclasses import dataclass, field
from typing import Annotated

from pydantic import BeforeValidator, Field, PlainSerializer

from overlayd.config.scenario.topics import COST_RANGE, CPU_RANGE, MAX_CONSUMERS, MESSAGE_RATE_RANGE
from overlayd.wire.fields import Label, PositiveRate, SharedUtility

MAX_MESSAGE_BYTES = 65_000
MAX_TERMS_BYTES = 4096
MAX_OFFERS = 256
MAX_OFFERED_CLASSES = 64
MAX_CONSUMED = 4096
# The `terms` of a topic whose source keeps a log and its consumers' bookmarks.
KEEPS_LOG = b'{"log":1}'


MinRate = Annotated[float, Field(ge=0, le=MESSAGE_RATE_RANGE[1])]
MaxRate = Annotated[float, Field(ge=MESSAGE_RATE_RANGE[0], le=MESSAGE_RATE_RANGE[1])]
Cost = Annotated[float, Field(ge=0, le=COST_RANGE[1])]
Cpu = Annotated[float, Field(ge=CPU_RANGE[0], le=CPU_RANGE[1])]
# Opaque to everything below the broker. A coordinator's saved state is JSON, and has them in hexadecimal.
Terms = Annotated[
    bytes,
    Field(max_length=MAX_TERMS_BYTES),
    BeforeValidator(lambda given: bytes.fromhex(given) if isinstance(given, str) else given),
    PlainSerializer(bytes.hex, when_used="json"),
]


@dataclass(slots=True)
class ClassOffer:
    """`cost` is for each message and admitted consumer."""

    utility: SharedUtility
    cost: Cost
    terms: Terms = b""


@dataclass(slots=True)
class TopicOffer:
    """`message_size` is a typical payload in bytes. `cost` is per message, at each host that takes it."""

    min_rate: MinRate
    max_rate: MaxRate
    message_size: Annotated[int, Field(ge=1, le=MAX_MESSAGE_BYTES)]
    cost: Cost
    classes: Annotated[dict[Label, ClassOffer], Field(max_length=MAX_OFFERED_CLASSES)]
    terms: Terms = b""


@dataclass(slots=True)
class KnownTopic:
    """A topic as one host sees it, with the classes that may have consumers there."""

    source: Label
    min_rate: MinRate
    max_rate: MaxRate
    classes: dict[Label, ClassOffer]
    terms: Terms = b""


@dataclass(slots=True)
class Leg:
    """Links on which each message costs the same `megabits`, with their delegates.

    The leg leads to one `host`, or else serves the whole topic. One that `is_measured` is named as its
    branch's flow. Unless it `is_declared`, nobody has stated a capacity for any of its links.
    """

    megabits: PositiveRate
    links: dict[Label, Label]
    host: Label | None = None
    is_measured: bool = False
    is_declared: bool = True


@dataclass(slots=True)
class SourceRole:
    """A topic to set the rate of.

    `branches` has the flow that takes data to each host with classes; `transit` hosts only spend CPU on it.
    With nobody admitted, the source proposes `entry_rate`.
    """

    min_rate: MinRate
    max_rate: MaxRate
    entry_rate: MaxRate
    branches: dict[Label, Label]
    transit: list[Label] = field(default_factory=list)
    legs: dict[Label, Leg] = field(default_factory=dict)


@dataclass(slots=True)
class BranchRole:
    """A topic of the catalog to spend CPU on. A transit host has no `flow`.

    Classes that are not in `consumers` are as large as the number connected.
    """

    cost: Cost
    flow: Label | None
    consumers: dict[Label, Annotated[int, Field(ge=0, le=MAX_CONSUMERS)]] = field(default_factory=dict)
    is_measured: bool = False
