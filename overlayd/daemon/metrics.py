"""Prometheus metrics. Each scrape builds its samples afresh, so series end with their flow or link."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from overlayd import __version__
from overlayd.cluster.roster import Roster
from overlayd.daemon.allocation_metrics import bound_metrics, topic_metrics
from overlayd.host.status.state import host_state
from overlayd.meshes.io.metrics import mesh_metrics
from overlayd.runtime.driver import Driver
from overlayd.wire.errors import Reason

BYTES_PER_BIT = 1 / 8

# The name, the section and key of the state that it comes from, its scale and its help text.
_GAUGES = (
    ("flow_rate_bytes_per_second", "flow", "rate", BYTES_PER_BIT, "The rate at which the flow may send now."),
    (
        "flow_relay_price",
        "flow",
        "relay_price",
        1,
        "What the flow would pay for one more Mbit/s from its parent.",
    ),
    ("flow_min_rate_bytes_per_second", "flow", "min_rate", BYTES_PER_BIT, "The least that the flow needs."),
    ("link_imbalance_ratio", "link", "imbalance", 1, "How far the link's price is from settled."),
    ("link_price", "link", "price", 1, "The utility that one more Mbit/s of the link would add."),
    (
        "link_load_bytes_per_second",
        "link",
        "load",
        BYTES_PER_BIT,
        "The sum of the rates of the link's flows.",
    ),
    ("link_capacity_bytes_per_second", "link", "capacity", BYTES_PER_BIT, "The capacity of the link."),
    (
        "link_effective_capacity_bytes_per_second",
        "link",
        "effective_capacity",
        BYTES_PER_BIT,
        "The most load that the bounds over the link allow.",
    ),
)


class HostCollector(Collector):
    def __init__(self, driver: Driver) -> None:
        self._driver = driver

    def collect(self) -> Iterator[Metric]:
        driver = self._driver
        build = GaugeMetricFamily("overlayd_build_info", "The running version.", labels=["version"])
        build.add_metric([__version__], 1)
        yield build

        state = host_state(driver.host)
        for name, label, key, scale, text in _GAUGES:
            gauge = GaugeMetricFamily(f"overlayd_{name}", text, labels=[label])
            for subject, figures in state[f"{label}s"].items():
                if key in figures:
                    gauge.add_metric([subject], figures[key] * scale)
            yield gauge
        yield from bound_metrics(state["flows"])
        yield from topic_metrics(driver.host)
        yield from mesh_metrics(driver.host)

        exchange = driver.host.exchange
        rejected = CounterMetricFamily(
            "overlayd_rejected_messages",
            "Datagrams and messages that were dropped unread.",
            labels=["reason"],
        )
        for reason in Reason:
            rejected.add_metric([reason.value], exchange.rejected[reason])
        yield rejected
        yield CounterMetricFamily("overlayd_sent_messages", "Control messages sent.", exchange.sent_messages)
        yield CounterMetricFamily("overlayd_sent_bytes", "Bytes sent to other hosts.", driver.sent_bytes)
        yield CounterMetricFamily(
            "overlayd_received_bytes", "Bytes received from anyone.", driver.received_bytes
        )
        unsent = driver.udp.unsent + driver.tcp.unsent
        yield CounterMetricFamily("overlayd_unsent_datagrams", "Datagrams that no socket would take.", unsent)
        silent = sum(exchange.is_silent(name) for name in driver.host.member.partners)
        yield GaugeMetricFamily(
            "overlayd_silent_partners", "Hosts that this one needs and cannot reach.", silent
        )
        is_in_touch = driver.host.member.is_in_touch
        yield GaugeMetricFamily(
            "overlayd_coordinator_reachable", "Whether the coordinator answers.", is_in_touch
        )
        if driver.host.coordinator is not None:
            yield _members(driver.host.coordinator.roster)


def _members(roster: Roster) -> Metric:
    gauge = GaugeMetricFamily("overlayd_member_up", "0 if out of reach or recently lost.", labels=["member"])
    for name, member in roster.members.items():
        if not member.profile.leaving:
            gauge.add_metric([name], not roster.failure_detector.is_unreachable(name))
    for name in roster.lost:
        gauge.add_metric([name], 0)
    return gauge


def registry_for(driver: Driver, streams: Collector) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(HostCollector(driver))
    registry.register(streams)
    ProcessCollector(registry=registry)
    return registry
