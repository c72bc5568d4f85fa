"""A scenario's topics and their classes of consumers. Rates here are in messages per second."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from overlayd.config.base import Section
from overlayd.config.errors import Problem, quote, refuse, suggestion
from overlayd.config.names import Name
from overlayd.config.quantities import Number, between, parse_number
from overlayd.config.utility import Utility

if TYPE_CHECKING:
    from overlayd.config.scenario.schema import Scenario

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

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_rate > self.max_rate:
            cause = f"{self.min_rate:g} messages/s is above max_rate, {self.max_rate:g}"
            refuse([Problem(("min_rate",), cause)])
        return self


def topic_problems(scenario: Scenario) -> Iterator[Problem]:
    """Links that do not exist, and names that an event could not tell from a flow's."""
    for name in scenario.flows if scenario.topics else ():
        if name.startswith(TOPIC_PREFIX):
            yield Problem(("flows", name), f"names that begin with {TOPIC_PREFIX!r} are kept for topics")
    for name, topic in scenario.topics.items():
        if name in scenario.flows:
            yield Problem(("topics", name), "a flow has this name too, and events could not tell them apart")
        for link in topic.link_cost:
            if link not in scenario.capacities:
                cause = f"there is no link {quote(link)}{suggestion(link, scenario.capacities)}"
                yield Problem(("topics", name, "link_cost", link), cause)
