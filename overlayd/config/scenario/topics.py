"""A scenario's topics and their classes of consumers. Rates here are in messages per second."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import BeforeValidator, Field

from overlayd.config.base import Section
from overlayd.config.errors import Problem, quote
from overlayd.config.names import Name
from overlayd.config.quantities import Number, between, parse_number, rate_range_problems
from overlayd.config.utility import Utility

# Begins the names under which topics use links.
TOPIC_PREFIX = "topic:"
MAX_TOPICS = 4096
MAX_CLASSES = 4096
MAX_CONSUMERS = 10**9
MESSAGE_RATE_RANGE = (1e-6, 1e9)
COST_RANGE = (1e-12, 1e15)
CPU_RANGE = (1e-9, 1e24)


def _parse_count(value: object) -> int:
    number = parse_number(value)
    if not number.is_integer() or number > MAX_CONSUMERS:
        raise ValueError(f"{quote(value)} is not a whole number from 0 to {MAX_CONSUMERS:,}")
    return int(number)


def _parse_cost(value: object) -> float:
    cost, (least, most) = parse_number(value), COST_RANGE
    if cost and not least <= cost <= most:
        raise ValueError(f"must be 0 or between {least:g} and {most:g}, not {cost:g}")
    return cost


MessageRate = Annotated[Number, between(*MESSAGE_RATE_RANGE)]
Cost = Annotated[float, BeforeValidator(_parse_cost)]
Cpu = Annotated[Number, between(*CPU_RANGE)]


class ConsumerClass(Section):
    """Alike consumers at one host. `cost` is in CPU units for each message and admitted consumer."""

    host: Name
    consumers: Annotated[int, BeforeValidator(_parse_count)]
    cost: Cost = 0.0
    utility: Utility = Utility()


class Topic(Section):
    """`link_cost` is in bits for each message, and `host_cost` in CPU units."""

    source: Name
    min_rate: Number = 0.0
    max_rate: MessageRate
    link_cost: dict[Name, Cost] = Field(default_factory=dict)
    host_cost: dict[Name, Cost] = Field(default_factory=dict)
    classes: dict[Name, ConsumerClass] = Field(default_factory=dict, max_length=MAX_CLASSES)

    @property
    def hosts(self) -> tuple[str, ...]:
        """Every host that the topic names, the source first."""
        homes = (consumers.host for consumers in self.classes.values())
        return tuple(dict.fromkeys([self.source, *homes, *self.host_cost]))

    def problems(self) -> Iterator[Problem]:
        return rate_range_problems(self.min_rate, self.max_rate, in_messages=True)
