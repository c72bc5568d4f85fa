"""What one host reports of its streams. Rates are in bit/s."""

from typing import Literal, NotRequired, TypedDict

from overlayd.config.quantities import MEGABIT
from overlayd.host.kind import Ports, Status
from overlayd.streams.data.stream import Stream
from overlayd.streams.overview import add_streams
from overlayd.streams.part import Streams
from overlayd.transport.transport import BYTES_PER_MEGABIT
from overlayd.wire.digest import Digest, UnusableDigest

Progress = Literal["active", "waiting", "refused"]
_Sender = TypedDict("_Sender", {"from": str})


class Inbound(_Sender):
    rate: float
    wire_bytes: int
    delivered_bytes: int
    repaired_packets: int
    restored_packets: int
    lost_packets: int
    round_trip: float | None
    queueing: NotRequired[float]
    random_loss: NotRequired[float]
    speed: NotRequired[float | None]


class Drops(TypedDict):
    cause: str
    layer: str
    count: int


class Outbound(TypedDict):
    to: str
    rate: float
    wire_bytes: int
    repairs: int
    parity_packets: int
    drops: list[Drops]
    queue_delay: float
    datagram_size: int
    round_trip: float | None
    hops: list[list[str]] | None


class StreamState(TypedDict):
    published: bool
    subscribed: bool
    status: Progress
    reason: str | None
    inbound: dict[str, Inbound]
    outbound: dict[str, Outbound]
    format: NotRequired[str]
    input_bytes: NotRequired[int]
    unusable_bytes: NotRequired[int]
    unusable_cause: NotRequired[str | None]
    input_rate: NotRequired[float]
    highest_rate: NotRequired[float]


class StreamSections(TypedDict):
    streams: dict[str, StreamState]


class StreamStatus(Status[Streams]):
    add_overview = staticmethod(add_streams)

    def add_state(self, part: Streams, state: StreamSections) -> None:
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


def stream_states(streams: Streams) -> dict[str, StreamState]:
    states: dict[str, StreamState] = {}
    hops = streams.ports.tracer.hops()
    for name in dict.fromkeys([*streams.publications, *streams.subscriptions, *streams.carried]):
        status, reason = _progress(streams, name)
        states[name] = {
            "published": name in streams.publications,
            "subscribed": name in streams.subscriptions,
            "status": status,
            "reason": reason,
            "inbound": {},
            "outbound": {},
        }
        if name in streams.carried:
            _add_figures(states[name], streams.ports, streams.carried[name], hops)
    return states


def _progress(streams: Streams, name: str) -> tuple[Progress, str | None]:
    member, stream = streams.ports.member, streams.carried.get(name)
    is_asked_for = name in streams.publications or name in streams.subscriptions
    if member.share is not None and name in member.share.refused and is_asked_for:
        return "refused", member.share.refused[name]
    if stream is None:
        if member.share is not None and name in member.share.waiting:
            return "waiting", member.share.waiting[name]
        return "waiting", member.obstacle() or "asking the coordinator"
    if stream.feed.current and streams.ports.exchange.is_silent(parent := stream.feed.current.sender):
        return "waiting", f"the parent, {parent!r}, is silent"
    if stream.source is None and not stream.feed.is_open:
        return "waiting", "waiting for the parent"
    return "active", None


def _add_figures(state: StreamState, ports: Ports, stream: Stream, hops: dict[str, list[list[str]]]) -> None:
    now, round_trip = ports.exchange.now, ports.exchange.round_trip
    state["format"] = stream.role.format
    for name, incoming in stream.feed.flows.items():
        state["inbound"][name] = {
            "from": incoming.sender,
            "rate": 8 * incoming.meter.bytes_per_second(now),
            "wire_bytes": incoming.meter.total,
            "delivered_bytes": incoming.delivered_bytes,
            "repaired_packets": incoming.repaired_packets,
            "restored_packets": incoming.restored_packets,
            "lost_packets": incoming.lost_packets,
            "round_trip": round_trip(incoming.sender),
        }
        if (monitor := ports.measurer.monitors.get(name)) is not None:
            state["inbound"][name]["queueing"] = monitor.latest.delay
            state["inbound"][name]["random_loss"] = monitor.losses.random
            state["inbound"][name]["speed"] = monitor.trains.speed * MEGABIT or None
    for name, outgoing in stream.outgoing.items():
        drops = outgoing.backlog.drops.items()
        state["outbound"][name] = {
            "to": outgoing.receiver,
            "rate": 8 * outgoing.bytes_per_second,
            "wire_bytes": outgoing.sent_bytes,
            "repairs": outgoing.repairs,
            "parity_packets": outgoing.parity_packets,
            "drops": [Drops(cause=cause.value, layer=layer, count=count) for (cause, layer), count in drops],
            "queue_delay": outgoing.backlog.waited,
            "datagram_size": outgoing.path.size,
            "round_trip": round_trip(outgoing.receiver),
            "hops": hops.get(name),
        }
    if (source := stream.source) is not None and not stream.role.is_test_traffic:
        # No subscriber gets more than the first hop above it.
        owned = (ports.controller.flows.get(name) for name in stream.outgoing)
        highest = max((flow.potential for flow in owned if flow is not None), default=0.0)
        state["input_bytes"] = source.input_bytes
        state["unusable_bytes"] = source.unusable.size
        state["unusable_cause"] = source.unusable.cause or None
        state["input_rate"] = 8 * source.demand.meter.bytes_per_second(now) * source.payload_share
        state["highest_rate"] = highest * MEGABIT * source.payload_share
