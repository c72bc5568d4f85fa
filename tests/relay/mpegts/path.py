"""A publisher, paced hops and a subscriber, in virtual time."""

from collections.abc import Iterable
from math import inf

from overlayd.relay.formats import Backlog, Unit
from overlayd.relay.mpegts import MPEGTS

LATENCY = 2.0

Timed = list[tuple[float, Unit]]


def chunks(stream: bytes, size: int) -> list[bytes]:
    return [stream[at : at + size] for at in range(0, len(stream), size)]


def publish(inputs: Iterable[bytes], interval: float = 0.0) -> Timed:
    slicer = MPEGTS.slicer()
    pieces, now = [], 0.0
    for data in inputs:
        pieces += [(now, piece) for piece in slicer.feed(0, data, now)]
        now += interval
    pieces += [(now, piece) for piece in slicer.flush()]
    return [(time, (number, *piece)) for number, (time, piece) in enumerate(pieces, 1000)]


def hop(arrivals: Timed, bytes_per_second: float, backlog: Backlog | None = None) -> Timed:
    backlog = backlog or MPEGTS.backlog(LATENCY)
    sent, free = [], 0.0
    for time, arrival in [*arrivals, (inf, None)]:
        while free < time and (unit := backlog.pop(free, bytes_per_second)):
            assert backlog.waited <= backlog.latency
            free += len(unit[2]) / bytes_per_second
            sent.append((free, unit))
        if arrival:
            free = max(free, time)
            backlog.push([arrival], time)
    assert backlog.size == 0
    return sent


def subscribe(arrivals: Timed) -> list[bytes]:
    splicer = MPEGTS.splicer()
    out = []
    for time, unit in arrivals:
        if time >= splicer.deadline:
            out += splicer.flush()
        out += splicer.feed([unit], time)
    out += splicer.flush()
    assert all(layer == 0 and 0 < len(data) <= 1316 and len(data) % 188 == 0 for layer, data in out)
    return [data for _, data in out]
