"""The metrics of the data path. A flow's sender and receiver export different series, so sums are right."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from prometheus_client.core import Metric

from overlayd.runtime.metrics import column, counter, gauge
from overlayd.streams.io.subscriber import Outlet
from overlayd.streams.part import Streams
from overlayd.streams.status import StreamState, stream_states
from overlayd.transport.backlog import Cause

STATUSES = ("active", "waiting", "refused")
# What a packet held cannot be known once it is lost.
UNKNOWN_LAYER = "unknown"

# The type and name, the side and key of the state that it comes from, and its help text.
_OF_FLOWS = (
    (counter, "delivered_bytes", "inbound", "delivered_bytes", "Stream bytes that arrived whole."),
    (counter, "repaired_packets", "inbound", "repaired_packets", "Missing packets that arrived in time."),
    (counter, "restored_packets", "inbound", "restored_packets", "Missing packets that parity restored."),
    (gauge, "path_queueing_seconds", "inbound", "queueing", "The standing queue in the network."),
    (gauge, "path_random_loss_ratio", "inbound", "random_loss", "Loss that congestion does not explain."),
    (counter, "flow_sent_bytes", "outbound", "wire_bytes", "Bytes sent, with headers and repairs."),
    (counter, "repairs", "outbound", "repairs", "Packets that were sent again."),
    (counter, "parity_packets", "outbound", "parity_packets", "Packets of parity that were sent."),
    (gauge, "queue_delay_seconds", "outbound", "queue_delay", "How long the latest datagram waited."),
    (gauge, "round_trip_seconds", "outbound", "round_trip", "The smoothed round trip to the receiver."),
)


def stream_metrics(streams: Streams, outlets: Iterable[Outlet]) -> Iterator[Metric]:
    states = stream_states(streams)
    by_side: Mapping[str, Any] = states
    for family, name, side, key, text in _OF_FLOWS:
        flows = {flow: figures for state in by_side.values() for flow, figures in state[side].items()}
        yield family(name, text, column(flows, key), "flow")
    drops = _drops(states, outlets)
    yield counter("dropped_datagrams", "Stream data that was given up.", drops, "flow", "cause", "layer")

    own = {name: state for name, state in states.items() if state["published"] or state["subscribed"]}
    statuses = {(name, status): own[name]["status"] == status for name in own for status in STATUSES}
    yield gauge("stream_status", "1 for the stream's status.", statuses, "stream", "status")
    fed = {name: state for name, state in states.items() if "input_bytes" in state}
    yield counter(
        "stream_input_bytes", "Bytes that the publisher took in.", column(fed, "input_bytes"), "stream"
    )
    yield counter(
        "stream_unusable_bytes", "Input that was left out.", column(fed, "unusable_bytes"), "stream"
    )
    text = "The most input that any subscriber can take."
    yield gauge("stream_highest_rate_bytes_per_second", text, column(fed, "highest_rate", 1 / 8), "stream")


def _drops(states: Mapping[str, StreamState], outlets: Iterable[Outlet]) -> Counter[tuple[str, str, str]]:
    counts: Counter[tuple[str, str, str]] = Counter()
    for state in states.values():
        for flow, inbound in state["inbound"].items():
            counts[flow, Cause.LOST.value, UNKNOWN_LAYER] += inbound["lost_packets"]
        for flow, outbound in state["outbound"].items():
            if state["format"] == "datagram":
                counts[flow, Cause.RATE.value, "0"] += 0
            for drop in outbound["drops"]:
                counts[flow, drop["cause"], drop["layer"]] += drop["count"]
    for outlet in outlets:
        flow, drops = outlet.drops_of_flow()
        for layer in sorted({0, *drops}):
            counts[flow, Cause.OUTPUT.value, str(layer)] += drops[layer]
    return counts
