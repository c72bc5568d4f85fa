"""The kernel's queues that make a link: tbf for its capacity, and netem for the rest."""

import socket
from struct import pack
from typing import NamedTuple

from overlayd.scenario_network import LEAST_QUEUE_BYTES
from overlayd.testbed.emulator.line import Line
from overlayd.testbed.netlink import REPLACE, RefusedError, attribute, number, request, text

ROOT_HANDLE = 1
PACKET_BYTES = 1500
BUCKET_PACKETS = 2
# At high rates, the bucket has to make up for a timer that fires this late.
BUCKET_SECONDS = 0.002
SMALLEST_PACKET_BYTES = 40
# The kernel counts a bucket and a buffer in 32 bits.
_MOST_BYTES = 1 << 30
_MOST_32 = (1 << 32) - 1

# From linux/rtnetlink.h and pkt_sched.h.
_NEW_QDISC, _DELETE_QDISC, _ROOT = 36, 37, _MOST_32
_KIND, _OPTIONS, _STAB, _STAB_BASE, _ETHERNET = 1, 2, 8, 1, 1
_TBF_PARMS, _TBF_RATE64, _TBF_BURST = 1, 4, 6
_NETEM_RATE, _NETEM_LATENCY64, _NETEM_JITTER64 = 6, 10, 11
# Queues then count IP packets, as overlayd's rates do, and not Ethernet frames.
_WITHOUT_ETHERNET = attribute(_STAB, attribute(_STAB_BASE, pack("=4xiI12x", -14, _ETHERNET)))


class Impairment(NamedTuple):
    """What a link does to packets after its queue."""

    latency: float
    jitter: float
    loss: float
    # The most that it ever carries, in bit/s.
    rate: float

    def line(self) -> Line:
        return Line(self.latency, self.jitter, self.loss)


def shape(interface: str, capacity: float, buffer: float) -> None:
    """Also changes a shaper, which keeps its queue and its counters. `buffer` is in seconds."""
    rate = round(capacity / 8)
    bucket = min(max(BUCKET_PACKETS * PACKET_BYTES, BUCKET_SECONDS * rate), _MOST_BYTES)
    limit = min(max(LEAST_QUEUE_BYTES, buffer * rate), _MOST_BYTES)
    options = attribute(
        _OPTIONS,
        attribute(_TBF_PARMS, pack("=xB6xI12xI8x", _ETHERNET, min(rate, _MOST_32), round(limit))),
        number(_TBF_RATE64, rate, "Q"),
        number(_TBF_BURST, round(bucket)),
    )
    _set_root(interface, "tbf", options, _WITHOUT_ETHERNET)


def impair(interface: str, impairment: Impairment) -> None:
    _set_root(interface, "netem", netem_options(impairment))


def netem_options(impairment: Impairment) -> bytes:
    latency, jitter, loss, rate = impairment
    packets = min(1000 + (latency + jitter) * rate / 8 / SMALLEST_PACKET_BYTES, _MOST_BYTES)
    return attribute(
        _OPTIONS,
        pack("=4xII12x", round(packets), round(loss * _MOST_32)),
        # Its jitter goes to both sides of the latency.
        number(_NETEM_LATENCY64, round(1e9 * (latency + jitter / 2)), "q"),
        number(_NETEM_JITTER64, round(1e9 * jitter / 2), "q"),
        # With a rate, however high, it keeps packets in order.
        attribute(_NETEM_RATE, pack("=I12x", _MOST_32 - 1)),
    )


def has_netem() -> bool:
    try:
        impair("lo", Impairment(0.0, 0.0, 0.0, 0.0))
    except RefusedError:
        return False
    request("to remove a queue", _DELETE_QDISC, 0, _root_of("lo"))
    return True


def _set_root(interface: str, kind: str, *attributes: bytes) -> None:
    request(f"a {kind} queue", _NEW_QDISC, REPLACE, _root_of(interface), text(_KIND, kind), *attributes)


def _root_of(interface: str) -> bytes:
    return pack("=4xiII4x", socket.if_nametoindex(interface), ROOT_HANDLE << 16, _ROOT)
