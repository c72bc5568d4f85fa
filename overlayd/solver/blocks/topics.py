"""What topics cost, and topics as a block of the program once it is settled whom they admit."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from overlayd.config.quantities import MEGABIT
from overlayd.config.scenario.topics import Topic
from overlayd.solver.convex import Figures
from overlayd.solver.program.program import Block, Column, term_of
from overlayd.solver.program.residuals import Residuals

Admitted = dict[str, dict[str, int]]


class Service(NamedTuple):
    """A topic's messages per second, and how many of each class get them."""

    rate: float
    admitted: Mapping[str, int]


def cpu_of(host: str) -> str:
    """A host's CPU as a resource. No link's name has a control character."""
    return f"cpu\0{host}"


def tolls_of(topic: Topic) -> dict[str, float]:
    """What a message costs wherever it goes to: on links, and at hosts that have no class of the topic."""
    homes = {spec.host for spec in topic.classes.values()}
    passed = {cpu_of(host): cost for host, cost in topic.host_cost.items() if host not in homes}
    return {name: cost for name, cost in {**topic.link_cost, **passed}.items() if cost}


def message_costs(topic: Topic, admitted: Mapping[str, int]) -> dict[str, float]:
    """All that one message costs. A host that admits nobody is left out, and so is a topic."""
    served = [(spec, count) for label, spec in topic.classes.items() if (count := admitted.get(label))]
    costs = defaultdict(float, tolls_of(topic) if served else {})
    costs.update((cpu_of(spec.host), topic.host_cost.get(spec.host, 0.0)) for spec, _ in served)
    for spec, count in served:
        costs[cpu_of(spec.host)] += count * spec.cost
    return {resource: cost for resource, cost in costs.items() if cost}


def topic_utility(topic: Topic, service: Service) -> float:
    counts = service.admitted.items()
    return sum(count * topic.classes[label].utility.value(service.rate) for label, count in counts if count)


class Topics:
    """With the numbers admitted held, rates are a convex problem. They are in messages per second."""

    def __init__(self, topics: Mapping[str, Topic], admitted: Admitted, capacities: Figures) -> None:
        self.services = {name: Service(0.0, admitted[name]) for name in topics}
        self._topics = {name: topic for name, topic in topics.items() if any(admitted[name].values())}
        self._costs = {
            name: {
                key: cost for key, cost in message_costs(topic, admitted[name]).items() if key in capacities
            }
            for name, topic in self._topics.items()
        }

    def needs(self) -> Iterator[tuple[str, float]]:
        for name, costs in self._costs.items():
            yield from ((resource, cost * self._topics[name].min_rate) for resource, cost in costs.items())

    def block(self, residuals: Residuals) -> Block:
        block = Block()
        for name, topic in self._topics.items():
            costs, headroom = self._costs[name], topic.max_rate - topic.min_rate
            if interior := min([headroom / 2, *(residuals.share(key) / cost for key, cost in costs.items())]):
                terms = [
                    term_of(topic.classes[label].utility, topic.min_rate, count)
                    for label, count in self.services[name].admitted.items()
                    if count
                ]
                block.rows.append(({len(block.names): 1.0}, headroom))
                block.names.append(name)
                block.columns.append(
                    Column(terms, {key: cost / MEGABIT for key, cost in costs.items()}, interior)
                )
        return block

    def settle(self, extras: Figures) -> None:
        for name, topic in self._topics.items():
            rate = min(topic.min_rate + extras.get(name, 0.0), topic.max_rate)
            self.services[name] = self.services[name]._replace(rate=rate)

    def bid(self, resource: str, prices: Figures) -> float:
        bids = [0.0]
        for name, costs in self._costs.items():
            topic, (rate, admitted) = self._topics[name], self.services[name]
            if resource in costs and rate < topic.max_rate:
                gain = sum(
                    n * topic.classes[label].utility.marginal(rate) for label, n in admitted.items() if n
                )
                paid = sum(prices[key] * cost for key, cost in costs.items())
                bids.append((gain * MEGABIT - paid) / costs[resource])
        return max(bids)
