"""The metrics of the data path. A flow's sender and receiver export different series, so sums are right."""

import socket
from collections import Counter
from collections.abc import Iterator
from typing import Any

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from overlayd.host.host import Host
from overlayd.runtime.net.sockets import kernel_drops
from overlayd.streams.io.publisher import Publisher
from overlayd.streams.io.subscriber import Subscriber
from overlayd.streams.part import Streams
from overlayd.streams.status import stream_states
from overlayd.transport.backlog import Cause

STATUSES = ("active", "waiting", "refused")
# What a packet held cannot be known once it is lost.
UNKNOWN_LAYER = "unknown"

_COUNTER, _GAUGE = CounterMetricFamily, GaugeMetricFamily
# The type and name, the side and key of the state that it comes from, and its help text.
_OF_FLOWS = (
    (_COUNTER, "delivered_bytes", "inbound", "delivered_bytes", "Stream bytes that arrived whole."),
    (_COUNTER, "repaired_packets", "inbound", "repaired_packets", "Missing packets that arrived in time."),
    (_GAUGE, "path_queueing_seconds", "inbound", "queueing", "The standing queue in the network."),
    (_GAUGE, "path_random_loss_ratio", "inbound", "random_loss", "Loss that congestion does not explain."),
    (_COUNTER, "flow_sent_bytes", "outbound", "wire_bytes", "Bytes sent, with headers and repairs."),
    (_COUNTER, "repairs", "outbound", "repairs", "Packets that were sent again."),
    (_GAUGE, "queue_delay_seconds", "outbound", "queue_delay", "How long the latest datagram waited."),
    (_GAUGE, "round_trip_seconds", "outbound", "round_trip", "The smoothed round trip to the receiver."),
)

States = dict[str, dict[str, Any]]


class StreamCollector(Collector):
    def __init__(
        self, host: Host, overlay: socket.socket, publisher: Publisher, subscriber: Subscriber
    ) -> None:
        self._host = host
        self._overlay = overlay
        self._publisher = publisher
        self._subscriber = subscriber

    def collect(self) -> Iterator[Metric]:
        states = stream_states(self._host.part(Streams))
        for kind, name, side, key, text in _OF_FLOWS:
            family = kind(f"overlayd_{name}", text, labels=["flow"])
            for state in states.values():
                for flow, figures in state[side].items():
                    if key in figures:
                        family.add_metric([flow], figures[key])
            yield family
        yield self._drops(states)
        yield from _of_streams(states)
        yield from self._of_sockets()

    def _drops(self, states: States) -> Metric:
        counts: Counter[tuple[str, str, str]] = Counter()
        for state in states.values():
            for flow, figures in state["inbound"].items():
                counts[flow, Cause.LOST.value, UNKNOWN_LAYER] += figures["lost_packets"]
            for flow, figures in state["outbound"].items():
                if state["format"] == "datagram":
                    counts[flow, Cause.RATE.value, "0"] += 0
                for drop in figures["drops"]:
                    counts[flow, drop["cause"], drop["layer"]] += drop["count"]
        for outlet in self._subscriber.outlets.values():
            flow, drops = outlet.drops_of_flow()
            for layer in sorted({0, *drops}):
                counts[flow, Cause.OUTPUT.value, str(layer)] += drops[layer]
        family = _COUNTER(
            "overlayd_dropped_datagrams", "Stream data that was given up.", labels=["flow", "cause", "layer"]
        )
        for labels, count in counts.items():
            family.add_metric(labels, count)
        return family

    def _of_sockets(self) -> Iterator[Metric]:
        sockets = {"overlay": self._overlay} | {
            name: sock for sock, name in self._publisher.driver.inputs.items()
        }
        sizes = _GAUGE("overlayd_receive_buffer_bytes", "What the kernel has granted.", labels=["socket"])
        drops = _COUNTER(
            "overlayd_kernel_dropped_datagrams",
            "Dropped before the daemon could read them.",
            labels=["socket"],
        )
        for name, sock in sockets.items():
            sizes.add_metric([name], sock.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF))
            if (count := kernel_drops(sock)) is not None:
                drops.add_metric([name], count)
        yield from (sizes, drops)


def _of_streams(states: States) -> Iterator[Metric]:
    statuses = _GAUGE("overlayd_stream_status", "1 for the stream's status.", labels=["stream", "status"])
    inputs = _COUNTER("overlayd_stream_input_bytes", "Bytes that the publisher took in.", labels=["stream"])
    unusable = _COUNTER("overlayd_stream_unusable_bytes", "Input that was left out.", labels=["stream"])
    highest = _GAUGE(
        "overlayd_stream_highest_rate_bytes_per_second",
        "The most input that any subscriber can take.",
        labels=["stream"],
    )
    for name, state in states.items():
        if state["published"] or state["subscribed"]:
            for status in STATUSES:
                statuses.add_metric([name, status], state["status"] == status)
        if "input_bytes" in state:
            inputs.add_metric([name], state["input_bytes"])
            unusable.add_metric([name], state["unusable_bytes"])
            highest.add_metric([name], state["highest_rate"] / 8)
    yield from (statuses, inputs, unusable, highest)
