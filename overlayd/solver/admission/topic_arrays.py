"""Topics, their classes and the resources that they use, as arrays for the search."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from overlayd.config.scenario.topics import Topic
from overlayd.config.utility import Utility
from overlayd.solver.blocks.topics import Admitted, cpu_of, tolls_of
from overlayd.solver.program.queues import Vector

Indices = NDArray[np.intp]

# Stands in for the capacity of a host that declares none, and keeps the arithmetic finite.
UNLIMITED = 1e100
# Without a minimum rate, the search goes this far below the rate at which all consumers would fit.
_DEPTH = 1e-3


@dataclass(frozen=True)
class Classes:
    """Sorted by host and then by topic. A host pays `entry` per message once it admits anyone to a topic."""

    topic: Indices
    host: Indices
    size: Vector
    cost: Vector
    entry: Vector
    # Every utility kind is `logs * ln(shift + rate) + powers * rate ** exponent`.
    logs: Vector
    shift: Vector
    powers: Vector
    exponent: Vector

    def subset(self, chosen: Indices) -> "Classes":
        return Classes(**{name: values[chosen] for name, values in vars(self).items()})

    def worth(self, rates: Vector) -> Vector:
        """The utility of one consumer of each class, at a positive rate for each class."""
        return self.logs * np.log(self.shift + rates) + self.powers * rates**self.exponent


@dataclass(frozen=True)
class Choice:
    """A rate for each topic, 0 if it serves nobody, and a count for each class."""

    rates: Vector
    counts: Vector


class TopicArrays:
    """`capacities` is what the topics may use. Every topic has at least one class."""

    def __init__(self, present: Mapping[str, Topic], capacities: Mapping[str, float]) -> None:
        self.topics, topics = list(present), list(present.values())
        tolls = [
            {name: toll for name, toll in tolls_of(topic).items() if name in capacities} for topic in topics
        ]
        entries = sorted(
            (cpu_of(spec.host), number, label)
            for number, topic in enumerate(topics)
            for label, spec in topic.classes.items()
        )
        self.labels = [label for _, _, label in entries]
        self.resources = sorted(
            {*(host for host, _, _ in entries), *(name for paid in tolls for name in paid)}
        )
        self.capacities = np.array([capacities.get(name, UNLIMITED) for name in self.resources])
        place = {name: number for number, name in enumerate(self.resources)}
        matrix = sparse.dok_array((len(topics), len(place)))
        for number, paid in enumerate(tolls):
            for name, toll in paid.items():
                matrix[number, place[name]] = toll
        self.tolls = sparse.csr_array(matrix)
        figures = [
            (spec.consumers, spec.cost, topics[number].host_cost.get(spec.host, 0.0), *_form(spec.utility))
            for _, number, label in entries
            for spec in [topics[number].classes[label]]
        ]
        self.classes = Classes(
            np.array([number for _, number, _ in entries], dtype=np.intp),
            np.array([place[host] for host, _, _ in entries], dtype=np.intp),
            *np.array(figures, dtype=float).reshape(-1, 7).T,
        )
        self.lowest, self.highest = np.array([self._range(*numbered) for numbered in enumerate(topics)]).T

    def admitted(self, choice: Choice) -> Admitted:
        found: Admitted = {name: {} for name in self.topics}
        for topic, label, count in zip(self.classes.topic, self.labels, choice.counts, strict=True):
            found[self.topics[topic]][label] = int(count)
        return found

    def nothing(self) -> Choice:
        return Choice(np.zeros(len(self.topics)), np.zeros(len(self.labels)))

    def _range(self, number: int, topic: Topic) -> tuple[float, float]:
        """The rates that are worth trying. Both are positive, even if the topic cannot run."""
        own = self.classes.subset(np.flatnonzero(self.classes.topic == number))
        tolls, room = self.tolls[[number]], self.capacities[own.host]
        with np.errstate(divide="ignore", invalid="ignore"):
            for_one = np.nanmax(room / (own.entry + own.cost), initial=0.0)
            for_all = np.nanmin(room / (own.entry + np.sum(own.cost * own.size)), initial=np.inf)
        carried = np.min(self.capacities[tolls.indices] / tolls.data, initial=np.inf)
        highest = float(min(topic.max_rate, for_one, carried))
        lowest = max(topic.min_rate, _DEPTH * float(min(highest, for_all))) or 1.0
        return lowest, max(lowest, highest)


def _form(utility: Utility) -> tuple[float, float, float, float]:
    if utility.exponent is not None:
        return 0.0, 0.0, utility.weight, utility.exponent
    if power := 1 - (utility.alpha or 1):
        return 0.0, 0.0, utility.weight / power, power
    return utility.weight, float(utility.kind == "log1p"), 0.0, 0.0
