"""Reads the counters of a namespace's queues over netlink, which costs far less than running `tc`."""

import os
import socket
from collections.abc import Iterator
from struct import Struct
from typing import NamedTuple

from overlayd.testbed.namespaces import Namespace

# From linux/netlink.h, rtnetlink.h and pkt_sched.h.
_RTM_GETQDISC, _DUMP_REQUEST, _ERROR, _DONE, _TCA_STATS = 38, 0x301, 2, 3, 3
_MESSAGE = Struct("=IH10x")
_REQUEST = Struct("=IHH8x20x")
_ERROR_NUMBER = Struct("=i")
_QUEUE = Struct("=4xiI8x")
_ATTRIBUTE = Struct("=HH")
_STATS = Struct("=QII16xI")
_READ_BYTES = 1 << 16


class QueueCounters(NamedTuple):
    sent_bytes: int
    sent_packets: int
    dropped_packets: int
    backlog_bytes: int


class QueueReader:
    def __init__(self, namespace: Namespace) -> None:
        self._socket = namespace.open_socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)

    def close(self) -> None:
        self._socket.close()

    def read(self) -> dict[tuple[int, int], QueueCounters]:
        """By interface index and handle."""
        queues = {}
        for message in self._dump():
            interface, handle = _QUEUE.unpack_from(message)
            at = _QUEUE.size
            while handle and at < len(message):
                length, kind = _ATTRIBUTE.unpack_from(message, at)
                if kind == _TCA_STATS:
                    figures = _STATS.unpack_from(message, at + _ATTRIBUTE.size)
                    queues[interface, handle >> 16] = QueueCounters(*figures)
                at += _aligned(length)
        return queues

    def _dump(self) -> Iterator[bytes]:
        self._socket.send(_REQUEST.pack(_REQUEST.size, _RTM_GETQDISC, _DUMP_REQUEST))
        while True:
            data, at = self._socket.recv(_READ_BYTES), 0
            while at < len(data):
                length, kind = _MESSAGE.unpack_from(data, at)
                if kind == _DONE:
                    return
                if kind == _ERROR:
                    number = -_ERROR_NUMBER.unpack_from(data, at + _MESSAGE.size)[0]
                    raise OSError(number, os.strerror(number))
                yield data[at + _MESSAGE.size : at + length]
                at += _aligned(length)


def _aligned(length: int) -> int:
    return (length + 3) & ~3
