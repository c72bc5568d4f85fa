"""A host's streams, as `/v1/state` shows them. Rates are in bit/s."""

from typing import Any

from overlayd.config.quantities import MEGABIT
from overlayd.host.host import Host
from overlayd.measurement.path_monitor import PathMonitor
from overlayd.streams.data.stream import Stream


def stream_states(host: Host) -> dict[str, dict[str, Any]]:
    streams, share = host.streams, host.member.share
    states, hops = {}, host.tracer.hops()
    for name in dict.fromkeys([*streams.publications, *streams.subscriptions, *host.relay.streams]):
        stream = host.relay.streams.get(name)
        state: dict[str, Any] = {
            "published": name in streams.publications,
            "subscribed": name in streams.subscriptions,
            "status": "waiting",
            "reason": host.member.obstacle() or "asking the coordinator",
            "inbound": {},
            "outbound": {},
        }
        parent = stream.feed.current.sender if stream is not None and stream.feed.current else None
        if parent is not None and host.exchange.is_silent(parent):
            state["reason"] = f"the parent, {parent!r}, is silent"
        elif stream is not None and (stream.source is not None or stream.feed.is_open):
            state |= {"status": "active", "reason": None}
        elif stream is not None:
            state["reason"] = "waiting for the parent"
        elif share is not None and name in share.waiting:
            state["reason"] = share.waiting[name]
        if share is not None and name in share.refused and (state["published"] or state["subscribed"]):
            state |= {"status": "refused", "reason": share.refused[name]}
        states[name] = state | (_figures(host, stream, hops) if stream is not None else {})
    return states


def _path_figures(gauge: PathMonitor | None) -> dict[str, Any]:
    if gauge is None:
        return {}
    speed = gauge.trains.speed * MEGABIT or None
    return {"queueing": gauge.latest.delay, "random_loss": gauge.losses.random, "speed": speed}


def _figures(host: Host, stream: Stream, hops: dict[str, list[list[str]]]) -> dict[str, Any]:
    now, round_trip = host.exchange.now, host.exchange.round_trip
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
        | _path_figures(host.measurer.monitors.get(name))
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
    owned = (host.controller.flows.get(name) for name in stream.outgoing)
    highest = max((flow.potential for flow in owned if flow is not None), default=0.0)
    return figures | {
        "input_bytes": source.input_bytes,
        "unusable_bytes": source.unusable.size,
        "unusable_cause": source.unusable.cause or None,
        "input_rate": 8 * source.demand.meter.bytes_per_second(now) * source.payload_share,
        "highest_rate": highest * MEGABIT * source.payload_share,
    }
