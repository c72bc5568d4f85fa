"""A publisher, paced hops and a subscriber, in virtual time."""

from collections.abc import Iterable
from math import inf

from overlayd.streams.data.mpegts import MPEGTS
from overlayd.transport.backlog import Backlog, Unit

LATENCY = 2.0

Timed = list[tuple[float, Unit]]


def chunks(stream: bytes, size: int) -> list[bytes]:
    return [stream[at : at + size] for at in range(0, len(stream), size)]


def publish(inputs: Iterable[bytes], interval: float = 0.0, is_piped: bool = False, slicer=None) -> Timed:
    slicer = slicer or MPEGTS.slicer()
    pieces, now = [], 0.0
    for data in inputs:
        if slicer.deadline <= now:
            pieces += [(now, piece) for piece in slicer.flush(now)]
        pieces += [
            (now, piece) for piece in (slicer.write(data, now) if is_piped else slicer.feed(0, data, now))
        ]
        now += interval
    pieces += [(now, piece) for piece in slicer.flush()]
    return [(time, (number, *piece)) for number, (time, piece) in enumerate(pieces, 1000)]


def without_ends(units: Timed) -> Timed:
    """What a publisher of the first release sends."""
    kept = [(time, unit) for time, unit in units if not len(unit[2]) % 188]
    return [(time, (number, *unit[1:])) for number, (time, unit) in enumerate(kept, 1000)]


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
    for time, unit in [*arrivals, (inf, None)]:
        while splicer.deadline < time:
            out += splicer.feed([], splicer.deadline)
        if unit:
            out += splicer.feed([unit], time)
    assert all(layer == 0 and 0 < len(data) <= 1316 and len(data) % 188 == 0 for layer, data in out)
    return [data for _, data in out]
