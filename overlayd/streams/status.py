"""What streams add to the views of a host and of the overlay. Rates are in bit/s."""

from collections.abc import Mapping
from typing import Any

from overlayd.config.quantities import MEGABIT
from overlayd.host.kind import Ports, Status
from overlayd.measurement.path_monitor import PathMonitor
from overlayd.streams.data.stream import Stream
from overlayd.streams.part import Streams
from overlayd.transport.transport import BYTES_PER_MEGABIT
from overlayd.wire.digest import Digest, Overview, UnusableDigest


class StreamStatus(Status[Streams]):
    def add_state(self, part: Streams, state: dict[str, Any]) -> None:
        state["streams"] = stream_states(part)

    def add_digest(self, part: Streams, digest: Digest) -> None:
        now = part.ports.exchange.now
        for name, stream in part.carried.items():
            for flow in () if stream.role.is_test_traffic else stream.outgoing.keys() & digest.flows.keys():
                digest.flows[flow].stream = name
            for flow, incoming in stream.feed.flows.items():
                digest.delivered[flow] = incoming.meter.bytes_per_second(now) / BYTES_PER_MEGABIT
            if stream.source is not None and (left_out := stream.source.unusable).size:
                digest.unusable[name] = UnusableDigest(left_out.size, left_out.cause, now - left_out.seen_at)

    def add_overview(self, overview: Overview, merged: Mapping[str, list[str]], view: dict[str, Any]) -> None:
        streams: dict[str, dict[str, Any]] = {
            name: {"publisher": stream.publisher, "subscribers": stream.subscribers}
            for name, stream in overview.streams.items()
        }
        for host, digest in overview.digests.items():
            for name, left_out in digest.unusable.items():
                stream = streams.setdefault(name, {"publisher": host, "subscribers": []})
                stream["unusable"] = {"bytes": left_out.size, "cause": left_out.cause, "age": left_out.age}
        view["streams"] = streams


def stream_states(streams: Streams) -> dict[str, dict[str, Any]]:
    ports, share = streams.ports, streams.ports.member.share
    states, hops = {}, ports.tracer.hops()
    for name in dict.fromkeys([*streams.publications, *streams.subscriptions, *streams.carried]):
        stream = streams.carried.get(name)
        state: dict[str, Any] = {
            "published": name in streams.publications,
            "subscribed": name in streams.subscriptions,
            "status": "waiting",
            "reason": ports.member.obstacle() or "asking the coordinator",
            "inbound": {},
            "outbound": {},
        }
        parent = stream.feed.current.sender if stream is not None and stream.feed.current else None
        if parent is not None and ports.exchange.is_silent(parent):
            state["reason"] = f"the parent, {parent!r}, is silent"
        elif stream is not None and (stream.source is not None or stream.feed.is_open):
            state |= {"status": "active", "reason": None}
        elif stream is not None:
            state["reason"] = "waiting for the parent"
        elif share is not None and name in share.waiting:
            state["reason"] = share.waiting[name]
        if share is not None and name in share.refused and (state["published"] or state["subscribed"]):
            state |= {"status": "refused", "reason": share.refused[name]}
        states[name] = state | (_figures(ports, stream, hops) if stream is not None else {})
    return states


def _path_figures(monitor: PathMonitor | None) -> dict[str, Any]:
    if monitor is None:
        return {}
    speed = monitor.trains.speed * MEGABIT or None
    return {"queueing": monitor.latest.delay, "random_loss": monitor.losses.random, "speed": speed}


def _figures(ports: Ports, stream: Stream, hops: dict[str, list[list[str]]]) -> dict[str, Any]:
    now, round_trip = ports.exchange.now, ports.exchange.round_trip
    inbound = {
        name: {
            "from": flow.sender,
            "rate": 8 * flow.meter.bytes_per_second(now),
            "wire_bytes": flow.meter.total,
            "delivered_bytes": flow.delivered_bytes,
            "repaired_packets": flow.repaired_packets,
            "lost_packets": flow.lost_packets,
            "round_trip": round_trip(flow.sender),
        }
        | _path_figures(ports.measurer.monitors.get(name))
        for name, flow in stream.feed.flows.items()
    }
    outbound = {
        name: {
            "to": flow.receiver,
            "rate": 8 * flow.bytes_per_second,
            "wire_bytes": flow.sent_bytes,
            "repairs": flow.repairs,
            "drops": [
                {"cause": cause.value, "layer": layer, "count": count}
                for (cause, layer), count in flow.backlog.drops.items()
            ],
            "queue_delay": flow.backlog.waited,
            "datagram_size": flow.path.size,
            "round_trip": round_trip(flow.receiver),
            "hops": hops.get(name),
        }
        for name, flow in stream.outgoing.items()
    }
    figures = {"format": stream.role.format, "inbound": inbound, "outbound": outbound}
    source = stream.source
    if source is None or stream.role.is_test_traffic:
        return figures
    # No subscriber gets more than the first hop above it.
    owned = (ports.controller.flows.get(name) for name in stream.outgoing)
    highest = max((flow.potential for flow in owned if flow is not None), default=0.0)
    return figures | {
        "input_bytes": source.input_bytes,
        "unusable_bytes": source.unusable.size,
        "unusable_cause": source.unusable.cause or None,
        "input_rate": 8 * source.demand.meter.bytes_per_second(now) * source.payload_share,
        "highest_rate": highest * MEGABIT * source.payload_share,
    }
