"""At a subscriber: makes a valid transport stream of the units that are left."""

from collections import defaultdict
from dataclasses import dataclass
from math import inf

from overlayd.relay.formats import Splicer, Unit
from overlayd.relay.mpegts import kinds
from overlayd.relay.mpegts.kinds import KEY, ROLE
from overlayd.relay.mpegts.packets import (
    COUNTER,
    DATAGRAM,
    HAS_PAYLOAD,
    PACKET,
    UNIT_START,
    clock_only,
    end_of_hevc_sequence,
    pid_at,
)

# How long the start of a datagram waits for the rest, which may have been dropped.
MAX_HOLD_SECONDS = 0.1


@dataclass(slots=True)
class _Track:
    # Whether this group, the previous one and the current frame can be decoded.
    intact: bool = False
    was_intact: bool = False
    showing: bool = False
    # The count of links that the next frame has if none is missed.
    links: int | None = None
    # The splicer's count of gaps when the last frame began.
    gaps: int = 0


@dataclass(slots=True)
class _Counter:
    """The continuity counter of one video PID."""

    last: int
    # The splicer's count of gaps when this PID last had a packet.
    gaps: int
    shift: int = 0


class FrameSplicer(Splicer):
    def __init__(self) -> None:
        self._next: int | None = None
        self._gaps = 0
        self._tracks: defaultdict[int, _Track] = defaultdict(_Track)
        self._counters: dict[int, _Counter] = {}
        self._datagram = b""

    def feed(self, units: list[Unit], now: float) -> list[tuple[int, bytes]]:
        out = []
        for number, kind, data in units:
            if kind & kinds.FIRST:
                # Nothing has been missed, so even frames before the first key frame are passed on.
                self._tracks = defaultdict(lambda: _Track(True, True, True))
                self._counters.clear()
            elif number != self._next:
                self._gaps += 1
            self._next = number + 1
            if not data or len(data) % PACKET or len(data) > DATAGRAM:
                continue
            for piece in self._mend(kind, data):
                if len(self._datagram) + len(piece) > DATAGRAM:
                    out += self.flush()
                self._datagram += piece
            if not kind & kinds.MORE:
                out += self.flush()
            elif self._datagram:
                self.deadline = min(self.deadline, now + MAX_HOLD_SECONDS)
        return out

    def flush(self) -> list[tuple[int, bytes]]:
        datagram, self._datagram, self.deadline = self._datagram, b"", inf
        return [(0, datagram)] if datagram else []

    def _mend(self, kind: int, data: bytes) -> list[bytes]:
        role = kind & ROLE
        if role in (kinds.ESSENTIAL, kinds.NULL):
            return [data]
        if role == kinds.OPAQUE:
            return [self._renumber(data)]
        if role != kinds.CLOCK:
            track = self._tracks[kind & kinds.TRACK]
            if kind & kinds.START:
                _begin(track, kind, self._gaps)
                if role == KEY and kind & kinds.OPEN and not track.was_intact:
                    return [self._end_sequence(pid_at(data, 1)), self._renumber(data)]
            if track.showing:
                return [self._renumber(data)]
        # Packets are missing on either side of the PCR.
        self._gaps += 1
        clock = clock_only(data)
        pieces = [self._renumber(clock)] if clock else []
        self._gaps += 1
        return pieces

    def _end_sequence(self, pid: int) -> bytes:
        """Makes an HEVC decoder start afresh at a CRA picture, and not look for the dropped ones."""
        if pid not in self._counters:
            return b""
        self._gaps += 1
        packet = self._renumber(end_of_hevc_sequence(pid, 0))
        self._gaps += 1
        return packet

    def _renumber(self, data: bytes) -> bytes:
        pid = pid_at(data, 1)
        counter = self._counters.get(pid)
        if counter is None:
            counter = self._counters[pid] = _Counter(0, self._gaps)
        elif counter.gaps != self._gaps:
            counter.gaps = self._gaps
            step = 1 if data[3] & HAS_PAYLOAD else 0
            # A hole within a frame is damage, which the decoder should get to see.
            if data[1] & UNIT_START or not step:
                counter.shift = (counter.last + step - data[3]) & COUNTER
        if counter.shift:
            packets = bytearray(data)
            packets[3::PACKET] = data[3::PACKET].translate(_SHIFTED[counter.shift])
            data = bytes(packets)
        counter.last = data[3 - PACKET] & COUNTER
        return data


_SHIFTED = [bytes(byte & ~COUNTER | (byte + shift) & COUNTER for byte in range(256)) for shift in range(16)]


def _begin(track: _Track, kind: int, gaps: int) -> None:
    # Relays drop only what leaves the rest decodable, but loss or a new parent can break a group too.
    links = kind >> kinds.LINKS_SHIFT
    if gaps != track.gaps and track.links not in (None, links):
        track.intact = False
    track.gaps = gaps
    track.links = (links + kinds.is_link(kind)) % kinds.LINKS_MODULUS
    if kind & ROLE == KEY:
        track.was_intact, track.intact = track.intact and not kind & kinds.RESUMED, True
    track.showing = track.intact and (track.was_intact or not kinds.is_leading(kind))
