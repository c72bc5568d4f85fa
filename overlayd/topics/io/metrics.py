"""The metrics of topics, CPU, producers and consumers. Only the host that decides a figure exports it."""

from collections import Counter
from collections.abc import Iterator

from prometheus_client.core import Metric

from overlayd.host.host import Host
from overlayd.runtime.metrics import counter, gauge
from overlayd.topics.io.broker import BrokerFront
from overlayd.topics.part import Topics
from overlayd.topics.status import consumer_digests, cpu_digest, source_digests

# The name, the field of the digest that it comes from, and its help text.
_OF_SOURCES = (
    ("topic_rate_messages_per_second", "rate", "The rate at which the topic may send now."),
    ("topic_min_rate_messages_per_second", "min_rate", "The least rate at which the topic is worth sending."),
    ("topic_max_rate_messages_per_second", "max_rate", "The most that the topic sends."),
)
_OF_CPU = (
    ("cpu_capacity_units_per_second", "capacity", "The CPU that this host gives to topics."),
    ("cpu_load_units_per_second", "load", "What topics use of it, at their enacted rates."),
    ("cpu_price", "price", "The utility that one more unit per second would add."),
)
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


def topic_metrics(host: Host) -> Iterator[Metric]:
    allocation = host.part(Topics).allocation
    sources = source_digests(allocation, host.exchange)
    for name, key, text in _OF_SOURCES:
        yield gauge(name, text, {topic: getattr(source, key) for topic, source in sources.items()}, "topic")
    branches = consumer_digests(allocation).items()
    classes = {(topic, name): of for topic, branch in branches for name, of in branch.classes.items()}
    admitted = {labels: of.admitted for labels, of in classes.items()}
    yield gauge("topic_admitted_consumers", "Admitted at this host.", admitted, "topic", "class")
    waiting = {labels: max(of.consumers - of.admitted, 0) for labels, of in classes.items()}
    yield gauge("topic_waiting_consumers", "Not admitted at this host.", waiting, "topic", "class")
    if (cpu := cpu_digest(allocation)) is not None:
        for name, key, text in _OF_CPU:
            yield gauge(name, text, getattr(cpu, key))


def broker_metrics(broker: BrokerFront) -> Iterator[Metric]:
    queues = {topic: source.queue for topic, source in broker.sources.sources.items()}
    for key, text in _OF_TOPICS.items():
        name = f"broker_{key}_{'batches' if key == 'invalid' else 'messages'}"
        yield counter(name, text, {topic: queue.counts[key] for topic, queue in queues.items()}, "topic")
    held = {topic: queue.held for topic, queue in queues.items()}
    yield gauge("broker_held_messages", "Waiting to be sent.", held, "topic")

    states = broker.states().items()
    classes = {(topic, name): of for topic, state in states for name, of in state["classes"].items()}
    for key, text in _OF_CLASSES.items():
        counts = {labels: broker.feeds.counts.get(labels, Counter())[key] for labels in classes}
        yield counter(f"broker_{key}_messages", text, counts, "topic", "class")
    consumers = {(*labels, key): of[key] for labels, of in classes.items() for key in ("admitted", "waiting")}
    yield gauge("broker_consumers", "Consumers at this host.", consumers, "topic", "class", "status")
    yield gauge("broker_max_consumers", "How many consumers this host takes.", broker.max_consumers)
