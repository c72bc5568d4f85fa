"""Metrics of producers and consumers, by topic and class."""

from collections import Counter
from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from overlayd.topics.io.broker import BrokerFront

_OF_TOPICS = {
    "accepted": "Messages that producers were told are accepted.",
    "refused": "Valid messages that producers were told are not accepted.",
    "superseded": "Accepted messages that a later one with the same key replaced.",
    "invalid": "Requests and frames that were refused whole, for what they held.",
}
_OF_CLASSES = {
    "delivered": "Messages written to consumers, once for each consumer.",
    "dropped": "Messages that consumers were told they missed, once for each consumer.",
}


class BrokerCollector(Collector):
    def __init__(self, broker: BrokerFront) -> None:
        self._broker = broker

    def collect(self) -> Iterator[Metric]:
        sources, feeds = self._broker.sources.sources, self._broker.feeds
        for key, text in _OF_TOPICS.items():
            unit = "batches" if key == "invalid" else "messages"
            counter = CounterMetricFamily(f"overlayd_broker_{key}_{unit}", text, labels=["topic"])
            for topic, source in sources.items():
                counter.add_metric([topic], source.outbox.counts[key])
            yield counter
        held = GaugeMetricFamily("overlayd_broker_held_messages", "Waiting to be sent.", labels=["topic"])
        for topic, source in sources.items():
            held.add_metric([topic], source.outbox.held)
        yield held

        states = self._broker.states()
        classes = {
            (topic, name): of for topic, state in states.items() for name, of in state["classes"].items()
        }
        for key, text in _OF_CLASSES.items():
            counter = CounterMetricFamily(f"overlayd_broker_{key}_messages", text, labels=["topic", "class"])
            for labels in classes:
                counter.add_metric(labels, feeds.counts.get(labels, Counter())[key])
            yield counter
        consumers = GaugeMetricFamily(
            "overlayd_broker_consumers", "Consumers at this host.", labels=["topic", "class", "status"]
        )
        for labels, figures in classes.items():
            for status in ("admitted", "waiting"):
                consumers.add_metric([*labels, status], figures[status])
        yield consumers
        yield GaugeMetricFamily(
            "overlayd_broker_max_consumers", "How many consumers this host takes.", self._broker.max_consumers
        )
