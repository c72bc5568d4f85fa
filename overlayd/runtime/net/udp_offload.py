"""Sends and receives many UDP datagrams in one system call, where Linux allows (GSO and GRO)."""

import errno
import socket
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from math import inf
from struct import Struct
from typing import Any

from overlayd.runtime.net.zones import host_of, socket_address

BUFFER_BYTES = 4 << 20
MAX_SEGMENTS = 64
MAX_BATCH_BYTES = 65000
MAX_DATAGRAM = 65535
# Timers get their turn after this many datagrams.
MAX_READ = 256
# On a socket that queues ICMP errors, each one fails a send that had nothing to do with it.
SEND_TRIES = 4
# Where arrivals are timed, those in one run are at most this many seconds apart.
RUN_SPAN = 0.001
# The kernel times arrivals by the wall clock. After a step this large, what waits is timed wrongly.
CLOCK_STEP = 0.001
# One route that cannot segment must not slow the others for good.
SEGMENT_AGAIN_AFTER = 60.0

# From linux/udp.h; Python has no names for them.
_UDP_SEGMENT = 103
_UDP_GRO = 104
_SEGMENT_SIZE = Struct("=H")
_RECEIVED_SIZE = Struct("=i")
# From asm-generic/socket.h.
_SO_TIMESTAMPNS = 35
_TIMESPEC = Struct("@ll")
_FULL = (errno.EAGAIN, errno.ENOBUFS)
_UNSUPPORTED = (errno.EIO, errno.ENOPROTOOPT, errno.EOPNOTSUPP)
_ANCILLARY_BYTES = 128

Option = tuple[int, int, bytes]


class BatchSocket:
    """A non-blocking UDP socket. It is used directly, so no error closes it and nothing queues above it."""

    def __init__(self, sock: socket.socket, is_timed: bool = False) -> None:
        self.socket = sock
        # When the kernel got the last datagram of the latest run, by `time.monotonic`, if it is known.
        self.arrived_at: float | None = None
        # Which of this machine's addresses it came to, if the socket was asked to tell.
        self.packet_info = b""
        self.last_error: OSError | None = None
        self._segments_from = inf
        self._clock_offset = time.monotonic() - time.time()
        for option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
            with suppress(OSError):
                sock.setsockopt(socket.SOL_SOCKET, option, BUFFER_BYTES)
        if sys.platform == "linux":
            with suppress(OSError):
                sock.setsockopt(socket.IPPROTO_UDP, _UDP_GRO, 1)
                self._segments_from = 0.0
            with suppress(OSError):
                sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, is_timed)

    def receive(self) -> Iterator[tuple[list[bytes], Any]]:
        """What is waiting, up to a limit, in runs from one source address."""
        run: list[bytes] = []
        run_source, run_began_at, count = None, 0.0, 0
        clock_offset = time.monotonic() - time.time()
        is_clock_steady = abs(clock_offset - self._clock_offset) < CLOCK_STEP
        while count < MAX_READ:
            try:
                data, ancillary, _, source = self.socket.recvmsg(MAX_DATAGRAM, _ANCILLARY_BYTES)
            except OSError:
                self._clock_offset = clock_offset
                break
            size, arrived_at, packet_info = 0, None, b""
            for level, _, value in ancillary:
                if level == socket.IPPROTO_UDP:
                    (size,) = _RECEIVED_SIZE.unpack_from(value)
                elif level != socket.SOL_SOCKET:
                    packet_info = value
                elif is_clock_steady:
                    seconds, nanoseconds = _TIMESPEC.unpack_from(value)
                    arrived_at = seconds + nanoseconds / 1e9 + clock_offset
            if run and (source != run_source or (arrived_at and arrived_at > run_began_at + RUN_SPAN)):
                yield run, _with_zone(run_source)
                run = []
            if not run:
                run_source, run_began_at = source, arrived_at or 0.0
            self.arrived_at, self.packet_info = arrived_at, packet_info
            if size:
                run += [data[at : at + size] for at in range(0, len(data), size)]
                count += len(data) // size
            else:
                run.append(data)
                count += 1
        if run:
            yield run, _with_zone(run_source)

    def send(self, datagrams: list[bytes], address: Any, options: Sequence[Option] = ()) -> int:
        """Returns the number that could not be sent; `last_error` says why."""
        unsent, start, total = 0, 0, len(datagrams)
        if total == 1:
            return not self.send_one(datagrams[0], address, options)
        sizes = list(map(len, datagrams))
        while start < total:
            size, end = sizes[start], start + 1
            if size and self._segments_from <= time.monotonic():
                limit = min(total, start + MAX_SEGMENTS, start + MAX_BATCH_BYTES // size)
                if sizes[start:limit].count(size) == limit - start:
                    end = max(limit, end)
                while end < limit and sizes[end] == size:
                    end += 1
                # The last segment may be shorter.
                end += end < limit and 0 < sizes[end] < size
            batch, start = datagrams[start:end], end
            if len(batch) == 1 or not self._send_segments(batch, address, options):
                unsent += sum([not self.send_one(datagram, address, options) for datagram in batch])
        return unsent

    def send_one(self, datagram: bytes, address: Any, options: Sequence[Option] = ()) -> bool:
        error = self._send_message([datagram], options, address)
        self.last_error = error or self.last_error
        return error is None

    def _send_segments(self, datagrams: list[bytes], address: Any, options: Sequence[Option]) -> bool:
        segment = (socket.IPPROTO_UDP, _UDP_SEGMENT, _SEGMENT_SIZE.pack(len(datagrams[0])))
        error = self._send_message(datagrams, [segment, *options], address)
        if error is not None and error.errno in _UNSUPPORTED:
            self._segments_from = time.monotonic() + SEGMENT_AGAIN_AFTER
        return error is None

    def _send_message(self, parts: list[bytes], options: Sequence[Option], address: Any) -> OSError | None:
        for tries_left in reversed(range(SEND_TRIES)):
            try:
                self.socket.sendmsg(
                    parts, options, 0, socket_address(*address) if "%" in address[0] else address
                )
                break
            except OSError as error:
                if error.errno in _FULL or not tries_left:
                    return error
        return None


def _with_zone(source: Any) -> Any:
    return (host_of(source), source[1]) if len(source) == 4 and source[3] else source
