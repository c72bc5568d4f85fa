"""The metrics of delay bounds, topics and CPU. Only the host that decides a figure exports it."""

from collections.abc import Iterator, Mapping
from typing import Any

from prometheus_client.core import GaugeMetricFamily, Metric

from overlayd.host.host import Host
from overlayd.topics.part import Topics
from overlayd.topics.status.digest import audience_digests, cpu_digest, source_digests

# The name, the measure and key of the bound that it comes from, and its help text.
_OF_BOUNDS = (
    ("flow_max_delay_seconds", "delay", "limit", "The flow's bound on delay."),
    ("flow_delay_seconds", "delay", "level", "The bounded flow's delay, by the model."),
    ("flow_measured_delay_seconds", "delay", "measured", "The bounded flow's mean delay, as measured."),
    ("flow_max_degradation", "degradation", "limit", "The flow's bound on degradation."),
    ("flow_degradation", "degradation", "level", "The bounded flow's degradation, by the model."),
)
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


def bound_metrics(flows: Mapping[str, Any]) -> Iterator[Metric]:
    """`flows` are those of the host's state."""
    bounds = {
        (name, measure): b for name, flow in flows.items() for measure, b in flow.get("bounds", {}).items()
    }
    for name, wanted, key, text in _OF_BOUNDS:
        gauge = GaugeMetricFamily(f"overlayd_{name}", text, labels=["flow"])
        for (flow, measure), bound in bounds.items():
            if measure == wanted and bound[key] is not None:
                gauge.add_metric([flow], bound[key])
        yield gauge
    text = "The utility that one more second of delay, or unit of degradation, would add."
    prices = GaugeMetricFamily("overlayd_flow_bound_price", text, labels=["flow", "measure"])
    for labels, bound in bounds.items():
        prices.add_metric(labels, bound["price"])
    yield prices


def topic_metrics(host: Host) -> Iterator[Metric]:
    sources = source_digests(host.part(Topics).pricing, host.exchange)
    for name, key, text in _OF_SOURCES:
        gauge = GaugeMetricFamily(f"overlayd_{name}", text, labels=["topic"])
        for topic, source in sources.items():
            gauge.add_metric([topic], getattr(source, key))
        yield gauge

    labels = ["topic", "class"]
    admitted = GaugeMetricFamily("overlayd_topic_admitted_consumers", "Admitted at this host.", labels=labels)
    waiting = GaugeMetricFamily(
        "overlayd_topic_waiting_consumers", "Not admitted at this host.", labels=labels
    )
    for topic, audience in audience_digests(host.part(Topics).pricing).items():
        for label, group in audience.classes.items():
            admitted.add_metric([topic, label], group.admitted)
            waiting.add_metric([topic, label], max(group.consumers - group.admitted, 0))
    yield from (admitted, waiting)

    if (cpu := cpu_digest(host.part(Topics).pricing)) is not None:
        for name, key, text in _OF_CPU:
            yield GaugeMetricFamily(f"overlayd_{name}", text, getattr(cpu, key))
