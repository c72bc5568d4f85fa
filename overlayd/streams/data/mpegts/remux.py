"""At a subscriber: makes a valid transport stream of the units that are left."""

from collections import defaultdict, deque
from dataclasses import dataclass
from math import inf

from overlayd.streams.data.mpegts import kinds
from overlayd.streams.data.mpegts.ends import LINKS_MODULUS, End
from overlayd.streams.data.mpegts.kinds import ROLE, TRACK
from overlayd.streams.data.mpegts.packets import COUNTER, DATAGRAM, HAS_PAYLOAD, PACKET, UNIT_START
from overlayd.streams.data.mpegts.playout import Piece, Playout
from overlayd.transport.backlog import MAX_BACKLOG_BYTES, UNIT_COST, Splicer, Unit
from overlayd.transport.packet import RUN_SHIFT

# How long the start of a datagram waits for the rest, which may have been dropped.
MAX_HOLD_SECONDS = 0.1
# A large frame at once would overflow a player's socket. A turn sends this many datagrams, or this part.
LEAST_TURN, TURN_PART, TURN_SECONDS = 32, 1 / 8, 0.002


@dataclass(slots=True)
class _Counter:
    """The continuity counter of one track."""

    last: int
    # The count of gaps that its last packet came with, or -1 if the next does not follow on from that.
    gaps: int
    shift: int = 0


class FrameSplicer(Splicer):
    def __init__(self) -> None:
        self._next = -1
        self._gaps = 0
        # Publishers of the first release send none.
        self._hears_ends = False
        self._tracks: defaultdict[int, Playout] = defaultdict(Playout)
        self._queue: deque[Piece] = deque()
        # By track: pieces that the others have passed, since their frame may never be whole.
        self._passed: dict[int, deque[Piece]] = {}
        self._size = 0
        self._counters: dict[int, _Counter] = {}
        self._datagram = b""
        self._datagram_deadline = inf
        self._ready: deque[bytes] = deque()

    def feed(self, units: list[Unit], now: float) -> list[tuple[int, bytes]]:
        for number, kind, data in units:
            if kind & kinds.FIRST or number >> RUN_SHIFT != self._next >> RUN_SHIFT:
                self._begin_run(bool(kind & kinds.FIRST))
            elif number != self._next:
                self._note_gap()
            self._next = number + 1
            self._accept(kind, data)
            if self._size > MAX_BACKLOG_BYTES:
                self._abandon_frames()
        self._release()
        if not self._datagram or self._datagram_deadline == inf:
            self._datagram_deadline = now + MAX_HOLD_SECONDS if self._datagram else inf
        elif self._datagram_deadline <= now and not self._queue:
            self._end_datagram()
        turn = max(LEAST_TURN, len(units), int(TURN_PART * len(self._ready)))
        out = [(0, self._ready.popleft()) for _ in range(min(turn, len(self._ready)))]
        # What is in the queue may complete the datagram.
        self.deadline = now + TURN_SECONDS if self._ready else inf if self._queue else self._datagram_deadline
        return out

    def _begin_run(self, is_first: bool) -> None:
        self._note_gap()
        self._abandon_frames()
        self._hears_ends = False
        if is_first:
            # Nothing has been missed, so even frames before the first key frame are passed on.
            self._tracks, self._gaps = defaultdict(lambda: Playout(True)), 0
            self._counters.clear()
        else:
            for track in self._tracks.values():
                track.lose_count()

    def _abandon_frames(self) -> None:
        for track in self._tracks.values():
            track.abandon()
        self._release()

    def _note_gap(self) -> None:
        self._gaps += 1
        for number, track in self._tracks.items():
            if not track.held and (tails := track.take_tails()):
                self._add(number | kinds.CLOCK | kinds.MORE, b"").made = tails

    def _accept(self, kind: int, data: bytes) -> None:
        role = kind & ROLE
        if len(data) % PACKET:
            if role in (kinds.OPAQUE, *kinds.FRAMES) and (end := End.decode(data)):
                self._hears_ends, track = True, self._tracks[kind & TRACK]
                if role == kinds.OPAQUE:
                    track.follow(self._gaps)
                else:
                    track.add(self._add(kind | kinds.MORE, b""))
                    track.finish(end, LINKS_MODULUS)
        elif not 0 < len(data) <= DATAGRAM:
            pass
        elif role in kinds.FRAMES:
            track = self._tracks[kind & TRACK]
            track.add(self._add(kind, data))
            if not self._hears_ends:
                track.trust()
        elif role == kinds.CLOCK:
            # It stands in for a unit that was dropped.
            self._tracks[kind & TRACK].abandon()
            self._note_gap()
            self._add(kind, data).gaps = -1
        else:
            self._add(kind, data)

    def _add(self, kind: int, data: bytes) -> Piece:
        self._queue.append(piece := Piece(kind, data, self._gaps))
        self._size += DATAGRAM + UNIT_COST
        return piece

    def _release(self) -> None:
        for number, passed in list(self._passed.items()):
            while passed and not passed[0].is_held:
                self._send(passed.popleft())
            if not passed:
                del self._passed[number]
        # Order is kept for as long as nothing is missing.
        while self._queue and not (self._queue[0].is_held and self._queue[0].gaps == self._gaps):
            piece = self._queue.popleft()
            if piece.is_held or (_is_video(piece) and piece.kind & TRACK in self._passed):
                self._passed.setdefault(piece.kind & TRACK, deque()).append(piece)
            else:
                self._send(piece)

    def _send(self, piece: Piece) -> None:
        self._size -= DATAGRAM + UNIT_COST
        track = piece.kind & TRACK
        for at in range(0, len(piece.made), PACKET):
            self._append(self._renumber(track, piece.made[at : at + PACKET], -1))
        if piece.data:
            self._append(self._renumber(track, piece.data, piece.gaps) if _is_video(piece) else piece.data)
        elif piece.gaps < 0 and track in self._counters:
            self._counters[track].gaps = -1
        if not piece.kind & kinds.MORE:
            self._end_datagram()

    def _append(self, packets: bytes) -> None:
        if len(self._datagram) + len(packets) > DATAGRAM:
            self._end_datagram()
        self._datagram += packets

    def _end_datagram(self) -> None:
        if self._datagram:
            self._ready.append(self._datagram)
        self._datagram, self._datagram_deadline = b"", inf

    def _renumber(self, track: int, data: bytes, gaps: int) -> bytes:
        counter = self._counters.get(track)
        if counter is None:
            counter = self._counters[track] = _Counter(0, gaps)
        elif counter.gaps != gaps or gaps < 0:
            step = 1 if data[3] & HAS_PAYLOAD else 0
            # A hole in a PES packet that was not held is damage, which the decoder should get to see.
            if data[1] & UNIT_START or not step or min(gaps, counter.gaps) < 0:
                counter.shift = (counter.last + step - data[3]) & COUNTER
            counter.gaps = gaps
        if counter.shift:
            packets = bytearray(data)
            packets[3::PACKET] = data[3::PACKET].translate(_SHIFTED[counter.shift])
            data = bytes(packets)
        counter.last = data[3 - PACKET] & COUNTER
        return data


_SHIFTED = [bytes(byte & ~COUNTER | (byte + shift) & COUNTER for byte in range(256)) for shift in range(16)]


def _is_video(piece: Piece) -> bool:
    return piece.kind & ROLE not in (kinds.ESSENTIAL, kinds.NULL)
