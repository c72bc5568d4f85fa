"""At the publisher: finds the frames of one video track, wherever PES and transport packets end."""

from collections import deque
from dataclasses import dataclass
from math import inf
from zlib import crc32

from overlayd.streams.data.mpegts import kinds
from overlayd.streams.data.mpegts.ends import LEADING_MODULUS, LINKS_MODULUS, End
from overlayd.streams.data.mpegts.packets import (
    BARE_PES_HEADER,
    DAMAGED,
    HAS_ADAPTATION,
    HAS_PAYLOAD,
    PACKET,
    SCRAMBLED,
    START_CODE,
    UNIT_START,
    is_stuffed,
    payload,
    without_length,
)
from overlayd.streams.data.mpegts.pictures import HEADER_BYTES, READERS

# Subscribers hold a frame until they hear of its end. They hear of what there is so far when the track has
# paused for the first time span, or the frame has gone on for the second.
MAX_PAUSE_SECONDS, MAX_FRAME_SECONDS = 0.25, 2.0
# Parameter sets and SEI come before the picture; x265's banner alone is over 2 kB.
MAX_PREAMBLE_BYTES = 48 << 10

# The fourth bytes of packets that are all payload and follow each other.
_IN_SEQUENCE = bytes(range(HAS_PAYLOAD, HAS_PAYLOAD + 16)) * 2

Units = tuple[tuple[int, bytes], ...]


@dataclass(slots=True)
class Packet:
    """Or a run of them, within a picture."""

    data: bytes
    # None until it is known which frame it belongs to.
    kind: int | None = None
    # Whether more of its input datagram follows.
    has_more: bool = True
    # The ends of frames that are sent before and after it.
    before: Units = ()
    after: Units = ()
    # How much of the track's video there is up to its end, and how much its PES packet has yet to bring.
    offset: int = 0
    owed: int = 0


@dataclass(slots=True)
class _Frame:
    kind: int
    # Where it begins in the track's video, and whether a PES packet begins there too.
    offset: int
    is_aligned: bool
    # All that is known of its end from the start.
    end: End
    once: int = kinds.START
    checksum: int = 0


class Track:
    def __init__(self, number: int, pid: int, stream_type: int) -> None:
        self._pid = pid
        self.number = number
        self.stream_type = stream_type
        # When to `pause`.
        self.deadline = inf
        self._latest_deadline = inf
        self._reader = READERS[stream_type]()
        self._opaque = kinds.OPAQUE | number << kinds.TRACK_SHIFT
        self._frame: _Frame | None = None
        self._links = self._leading = 0
        self._waiting: deque[Packet] = deque()
        self._previous = b""
        # The last packet that has been given to a frame, and whether that frame's end has been sent since.
        self._given = Packet(b"")
        self._is_told = True
        # Until a frame goes on after a stuffed packet, one is taken to be its end, which saves waiting.
        self._trusts_stuffing = True
        # The PES packet: its header while that is incomplete, whether it can be read, and what is left of it.
        self._header: bytes | None = None
        self._is_readable = False
        self._owed = 0
        self._bare_header = BARE_PES_HEADER
        # Headers whose timestamps no frame has taken, each with the offset of its video.
        self._headers: deque[tuple[int, bytes]] = deque(maxlen=64)
        # The video from offset `_base` on, how far it has been searched, and where a next frame may begin.
        self._video = b""
        self._base = self._searched = 0
        # Up to here it belongs to the frame or to earlier ones.
        self._certain = 0
        self._preamble: int | None = None

    def read(self, packet: Packet, now: float) -> None:
        """Sets the packet's kind, now or later."""
        data = packet.data
        if not data[3] & HAS_PAYLOAD:
            packet.kind = self._opaque
            return
        # A packet may be sent twice.
        video = b"" if data == self._previous else self._unwrap(data)
        self._previous = data
        if video is None:
            packet.before = self.close()
            packet.kind = self._opaque
            return
        self._video += video
        packet.offset, packet.owed = self._base + len(self._video), self._owed
        self._waiting.append(packet)
        self._search()
        if data[3] & HAS_ADAPTATION and self._trusts_stuffing and not self._waiting and is_stuffed(data):
            packet.after = self.pause()
        else:
            self._wait(now)

    def read_run(self, data: bytes, now: float) -> Packet | None:
        """A shortcut for full packets of one PES packet. None unless they lie within a picture."""
        is_amid = self._is_readable and self._header is None and self._preamble is None and not self._waiting
        if not is_amid or data[3::PACKET] not in _IN_SEQUENCE or data[:PACKET] == self._previous:
            return None
        video = self._video + b"".join([data[at + 4 : at + PACKET] for at in range(0, len(data), PACKET)])
        if START_CODE in video:
            return None
        self._owed = max(self._owed - len(video) + len(self._video), 0)
        self._previous, self._video, self._certain = data[-PACKET:], video[-2:], self._base + len(video)
        self._base = self._searched = self._certain - 2
        self._give(run := Packet(data, has_more=False, offset=self._certain, owed=self._owed))
        self._wait(now)
        return run

    def _wait(self, now: float) -> None:
        self._latest_deadline = min(self._latest_deadline, now + MAX_FRAME_SECONDS)
        self.deadline = min(self._latest_deadline, now + MAX_PAUSE_SECONDS)

    def pause(self) -> Units:
        """Gives the frame all the packets that wait, and returns its end so far."""
        while self._waiting:
            self._give(self._waiting.popleft())
        self.deadline = self._latest_deadline = inf
        return () if self._is_told else self._end(excess=max(self._given.offset - self._certain, 0))

    def close(self) -> Units:
        """What follows is not understood, until a frame begins."""
        ends = self.pause()
        self._base = self._searched = self._base + len(self._video)
        self._frame, self._preamble, self._video = None, None, b""
        self._headers.clear()
        return ends

    def _unwrap(self, data: bytes) -> bytes | None:
        """The packet's video, or None if it cannot be read."""
        if data[1] & UNIT_START:
            self._header, self._is_readable = b"", True
        if data[3] & SCRAMBLED or (data[1] & DAMAGED and self._header is not None):
            self._is_readable = False
        if not self._is_readable:
            return None
        video = payload(data, 0)
        if self._header is not None:
            pes = self._header = self._header + video
            if len(pes) < 9 or len(pes) < 9 + pes[8]:
                return b""
            if not pes.startswith(START_CODE) or pes[6] & 0xF0 != 0x80:
                self._is_readable = False
                return None
            self._header, video = None, pes[9 + pes[8] :]
            self._owed = int.from_bytes(pes[4:6]) - 3 - pes[8]
            self._bare_header = pes[:4] + BARE_PES_HEADER[4:]
            self._headers.append((self._base + len(self._video), without_length(pes[: 9 + pes[8]])))
        self._owed = max(self._owed - len(video), 0)
        return video

    def _search(self) -> None:
        video, base, reader = self._video, self._base, self._reader
        while (at := video.find(START_CODE, self._searched - base)) >= 0:
            self._searched = base + at
            header = video[at + 3 : at + 3 + HEADER_BYTES]
            if not header or not self._read_header(reader.type_of(header[0]), header):
                certain = self._searched
                break
            self._searched += len(START_CODE)
        else:
            # Zeros at the end may begin a start code, but do no harm to the frame before it.
            certain = base + len(video)
            self._searched = max(self._searched, certain - 2)
        if self._preamble is not None and certain - self._preamble > MAX_PREAMBLE_BYTES:
            self._preamble = None
        self._certain = certain if self._preamble is None else self._preamble
        self._give_up_to(self._certain)
        self._base = max(base, min(self._searched, self._given.offset, self._certain))
        self._video = video[self._base - base :]

    def _read_header(self, type_: int, header: bytes) -> bool:
        """False if more of it is needed."""
        at = self._searched
        if type_ in self._reader.PREAMBLE and self._preamble is None:
            self._preamble = at
        elif type_ in self._reader.PICTURES:
            begin = at if self._preamble is None else self._preamble
            begun, pes = self._header_for(begin)
            try:
                kind = self._reader.read(self._between(begin, at), header, _pts(pes))
            except EOFError:
                if len(header) < HEADER_BYTES:
                    return False
                kind = None
            if kind is not None:
                self._begin(kind, begin, pes, is_early=begun < begin)
            if kind is not None or self._preamble is not None:
                while self._headers and self._headers[0][0] <= begun:
                    self._headers.popleft()
            self._preamble = None
        return True

    def _header_for(self, offset: int) -> tuple[int, bytes]:
        """Where the frame with this start code begins, and the PES header whose timestamp is its own."""
        earlier = next((pes for at, pes in reversed(self._headers) if at < offset), self._bare_header)
        exact = next((pes for at, pes in self._headers if at == offset), None)
        # In H.264 and HEVC a frame begins with one more zero, which may end the PES packet before.
        if exact and self._reader.DELIMITER >= 0 and _pts(earlier) is not None:
            return offset - 1, earlier
        return offset, exact or earlier

    def _begin(self, kind: int, offset: int, pes: bytes, is_early: bool) -> None:
        self._give_up_to(offset)
        first, given, old = self._waiting[0], max(self._given.offset, self._base), self._frame
        tail = self._between(max(given, old.offset if old else 0), offset)
        if old is None:
            # Lets subscribers know from the first frame on that ends are sent.
            first.before += ((self._opaque, End(0, 0).encode()),)
        elif not self._is_told or tail.strip(b"\0") or self._given.owed:
            self._trusts_stuffing &= not self._is_told
            first.before += self._end(tail, self._given.owed)
        is_aligned = bool(first.data[1] & UNIT_START) and given <= offset and not is_early
        is_aligned &= not self._between(given, offset).strip(b"\0")
        if kind & kinds.ROLE == kinds.KEY:
            self._leading = 0
        skip, head = max(offset - given, 0), pes + b"\0" + self._between(offset, given)
        sets = self._reader.missing_sets
        end = End(0, self._links, self._leading, self.stream_type, self._pid, skip, 0, 0, head, b"", sets)
        place = self.number << kinds.TRACK_SHIFT | self._links % kinds.LINKS_MODULUS << kinds.LINKS_SHIFT
        self._frame = _Frame(kind | place, offset, is_aligned, end)
        self._is_told, self._latest_deadline = False, inf
        self._links = (self._links + kinds.is_link(kind)) % LINKS_MODULUS
        self._leading = (self._leading + kinds.is_leading_reference(kind)) % LEADING_MODULUS

    def _between(self, begin: int, end: int) -> bytes:
        return self._video[begin - self._base : end - self._base]

    def _give_up_to(self, offset: int) -> None:
        """A packet without video waits for the next, since it may hold the next frame's PES header."""
        waiting = self._waiting
        while waiting:
            ahead = next((packet for packet in waiting if packet.offset > self._given.offset), None)
            if ahead is None or ahead.offset > offset:
                return
            self._give(waiting.popleft())

    def _give(self, packet: Packet) -> None:
        self._given, frame = packet, self._frame
        if frame is None:
            packet.kind = self._opaque
            return
        packet.kind, frame.once = frame.kind | frame.once, 0
        frame.checksum = crc32(packet.data, frame.checksum)
        if self._is_told:
            self._is_told = self._trusts_stuffing = False

    def _end(self, tail: bytes = b"", owed: int = 0, excess: int = 0) -> Units:
        frame, self._is_told = self._frame, True
        assert frame is not None
        end = frame.end._replace(checksum=frame.checksum, tail=tail, owed=owed, excess=excess)
        if frame.once:
            # It has no packet of its own: the one that it lies in goes to the next frame.
            end = end._replace(skip=0, owed=0)
        elif frame.is_aligned:
            end = end._replace(skip=0, head=b"")
        kind, frame.once = frame.kind | frame.once, 0
        return ((kind, end.encode()),)


def _pts(header: bytes) -> int | None:
    if not header[7] & 0x80 or header[8] < 5:
        return None
    bits = int.from_bytes(header[9:14])
    return (bits >> 33 & 7) << 30 | (bits >> 17 & 0x7FFF) << 15 | bits >> 1 & 0x7FFF
