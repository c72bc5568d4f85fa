"""Finds transport packets in a publisher's input: bare or in RTP, and 188, 192 or 204 bytes apart."""

import re

from overlayd.streams.data.mpegts.packets import HAS_ADAPTATION, HAS_PAYLOAD, PACKET, SYNC
from overlayd.transport.backlog import Unusable

# M2TS puts an arrival time before each packet, and DVB puts parity after it.
TIMED, WITH_PARITY = 192, 204
SIZES = (PACKET, TIMED, WITH_PARITY)
# One byte in 256 looks like a sync byte, so it takes several in step to trust them.
SYNCS_TO_LOCK = 4

RTP_HEADER = 12
# The first two bytes of RTP version 2 with the payload type of MPEG-TS.
_RTP_START = re.compile(rb"[\x80-\xbf][\x21\xa1]")
# Padding, and a header with all its sources and a large extension.
RTP_LOOKAHEAD = 600

NOT_MPEGTS = "not MPEG-TS"
OTHER_RTP = "RTP that holds no MPEG-TS"
CUT_SHORT = "a packet that was cut short"


class Aligner:
    """Turns arbitrary chunks into whole packets of 188 bytes."""

    def __init__(self, unusable: Unusable) -> None:
        self.rest = b""
        self._unusable = unusable
        # The distance between packets, or 0 while it is being sought.
        self._size = 0
        # Where the next sync byte is due, from the start of `rest`.
        self._due = 0
        # Whether the latest packets came in RTP through a pipe.
        self._is_rtp = False

    def feed(self, data: bytes, now: float, is_piped: bool = False) -> bytes:
        """A datagram may be whole by itself, but where a pipe's chunk ends says nothing."""
        if not is_piped and not self._continues(data):
            for content in (data, _rtp_payload(data)):
                if packets := _whole_packets(content):
                    before = self.flush(now)
                    self._skip(len(self.rest), now, CUT_SHORT if self._size else NOT_MPEGTS)
                    self.rest, self._due = b"", 0
                    self._size = PACKET if packets is data else 0
                    return before + packets
        is_rtp = not is_piped and bool(_rtp_payload(data))
        return self._search(self.rest + data, now, is_piped, OTHER_RTP if is_rtp else NOT_MPEGTS)

    def flush(self, now: float) -> bytes:
        """Takes packets that only wait to be confirmed by the next. Part of a packet waits on."""
        rest, size = self.rest, self._size
        if not size:
            packets = _whole_packets(rest)
            if SYNC not in rest:
                self._skip(len(rest), now, self._unusable.cause or NOT_MPEGTS)
            self.rest = rest if SYNC in rest and not packets else b""
            return packets
        if len(rest) < PACKET or not rest.startswith(SYNC):
            return b""
        self.rest, self._due = rest[size:], max(size - len(rest), 0)
        return rest[:PACKET]

    def _continues(self, data: bytes) -> bool:
        """Whether the datagram is in step with the packets before it."""
        if not self._size:
            return False
        return not data[(self._due - len(self.rest)) % self._size :: self._size].lstrip(SYNC)

    def _search(self, data: bytes, now: float, is_piped: bool, cause: str) -> bytes:
        packets: list[bytes] = []
        at, self._due = self._due, 0
        while at < len(data):
            size = self._size or PACKET
            syncs = data[at::size] if self._size else b""
            end = at + size * (len(syncs) - len(syncs.lstrip(SYNC)))
            if end >= len(data):
                # The last packet may be the start of one run's, glued to the start of the next run.
                is_doubted = is_piped or end - size < len(self.rest)
                if is_doubted or end - size + PACKET > len(data):
                    end -= size
                packets += _packets(data, at, end, size)
                at = end
                break
            if is_piped and (after := self._after_rtp_header(data, end)):
                packets += _packets(data, at, end, size)
                at, self._size, self._is_rtp = after, size, True
                continue
            # The last packet was cut short if others begin within it.
            doubted = max(at, end - size)
            found, new_size = _find_lock(data, doubted + bool(self._size))
            may_be_rtp = (
                is_piped and (self._is_rtp or _RTP_START.match(data, end)) and len(data) < end + RTP_LOOKAHEAD
            )
            if not new_size and ((self._size and found < end + TIMED - PACKET) or may_be_rtp):
                packets += _packets(data, at, doubted, size)
                at = doubted
                break
            # The arrival time before the new packet is no part of the old one.
            limit = max(found - (TIMED - PACKET), at) if new_size in (TIMED, 0) else found
            whole = min(end, max(at, at + (limit - at + size - PACKET) // size * size))
            packets += _packets(data, at, whole, size)
            self._skip(limit - whole, now, CUT_SHORT if whole < end else cause)
            at, self._size, self._is_rtp = found if new_size else limit, new_size, False
            if not new_size:
                break
        self.rest, self._due = data[at:], max(at - len(data), 0)
        return b"".join(packets)

    def _after_rtp_header(self, data: bytes, at: int) -> int:
        """Where packets go on behind a header that is at this place, or behind padding; else 0."""
        for start in range(at, min(at + 256, len(data)) if self._is_rtp else at + 1):
            if (start == at or data[start - 1] == start - at) and _RTP_START.match(data, start):
                after = _rtp_header_end(data, start)
                if data[after : after + 1] == SYNC:
                    return after
        return 0

    def _skip(self, size: int, now: float, cause: str) -> None:
        if size > 0:
            self._unusable.add(size, cause, now)


def _packets(data: bytes, at: int, end: int, size: int) -> list[bytes]:
    return [data[at:end]] if size == PACKET else [data[n : n + PACKET] for n in range(at, end, size)]


def _whole_packets(data: bytes) -> bytes:
    """Empty unless the data is nothing else."""
    for size in SIZES:
        first = TIMED - PACKET if size == TIMED else 0
        if not len(data) % size and not data[first::size].lstrip(SYNC):
            return data if size == PACKET else b"".join(_packets(data, first, len(data), size))
    return b""


def _find_lock(data: bytes, at: int) -> tuple[int, int]:
    """The first place from which packets follow each other, and their size: 0 if only more data can tell."""
    while (at := data.find(SYNC, at)) >= 0:
        for size in SIZES:
            if _is_in_step(data, at, size):
                if at + size * (SYNCS_TO_LOCK - 1) + 8 > len(data):
                    return at, 0
                # The first byte of an arrival time can equal a sync byte for a long while.
                return at + 4 if size == TIMED and _is_in_step(data, at + 4, size) else at, size
        at += 1
    return len(data), 0


def _is_in_step(data: bytes, at: int, size: int) -> bool:
    end = at + size * SYNCS_TO_LOCK
    if data[at:end:size].lstrip(SYNC):
        return False
    return all(control & (HAS_ADAPTATION | HAS_PAYLOAD) for control in data[at + 3 : end : size])


def _rtp_header_end(data: bytes, at: int) -> int:
    """RFC 3550, 5.1 and 5.3.1."""
    end = at + RTP_HEADER + 4 * (data[at] & 0x0F)
    return end + 4 + 4 * int.from_bytes(data[end + 2 : end + 4]) if data[at] & 0x10 else end


def _rtp_payload(data: bytes) -> bytes:
    if len(data) <= RTP_HEADER or data[0] >> 6 != 2:
        return b""
    padding = data[-1] if data[0] & 0x20 else 0
    return data[_rtp_header_end(data, 0) : max(len(data) - padding, 0)]
