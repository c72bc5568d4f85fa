"""At the publisher: cuts a transport stream into runs of packets that share a fate."""

from collections import deque
from dataclasses import dataclass
from math import inf

from overlayd.relay.formats import Slicer
from overlayd.relay.mpegts import kinds
from overlayd.relay.mpegts.packets import (
    DAMAGED,
    DATAGRAM,
    HAS_PAYLOAD,
    NULL_PID,
    PACKET,
    SCRAMBLED,
    UNIT_START,
    Aligner,
    payload,
)
from overlayd.relay.mpegts.pictures import READERS, Reader
from overlayd.relay.mpegts.tables import Tables

# Everything behind an unclassified frame waits too, since order is kept.
MAX_HOLD_SECONDS = 0.25
MAX_HOLD_BYTES = 256 << 10


@dataclass(slots=True)
class _Group:
    """Packets that may share a unit. For a frame, the kind is None until it has been classified."""

    kind: int | None
    deadline: float = inf
    # Flags for its next unit only.
    once: int = 0


class _Track:
    def __init__(self, number: int, stream_type: int) -> None:
        self.number = number
        self.stream_type = stream_type
        self.reader: Reader = READERS[stream_type]()
        self.opaque = _Group(kinds.OPAQUE | number << kinds.TRACK_SHIFT)
        self.frame = self.opaque
        self._links = 0

    def settle(self, kind: int = kinds.OPAQUE) -> None:
        if self.frame.kind is None:
            self.frame.kind = kind | self.number << kinds.TRACK_SHIFT | self._links << kinds.LINKS_SHIFT
            self._links = (self._links + kinds.is_link(kind)) % kinds.LINKS_MODULUS

    def read(self, data: bytes, at: int, now: float) -> _Group:
        if not data[at + 3] & HAS_PAYLOAD:
            return self.opaque
        if data[at + 1] & UNIT_START:
            self.settle()
            self.frame = _Group(None, now + MAX_HOLD_SECONDS, kinds.START)
            self.reader.begin()
        if self.frame.kind is None:
            if data[at + 3] & SCRAMBLED or data[at + 1] & DAMAGED:
                self.settle()
            elif (kind := self.reader.feed(payload(data, at))) is not None:
                self.settle(kind)
        return self.frame


class FrameSlicer(Slicer):
    def __init__(self) -> None:
        self._aligner = Aligner()
        self._tables = Tables(READERS)
        self._video = self._tables.video
        self._tracks: dict[int, _Track] = {}
        self._essential = _Group(kinds.ESSENTIAL)
        self._null = _Group(kinds.NULL)
        self._held: deque[tuple[_Group, int, bytes]] = deque()
        self._held_bytes = 0
        self._first = kinds.FIRST

    def feed(self, layer: int, data: bytes, now: float) -> list[tuple[int, bytes]]:
        data = self._aligner.feed(data)
        for at in range(0, len(data), DATAGRAM):
            self._cut(data[at : at + DATAGRAM], now)
        self._held_bytes += len(data)
        units = self._release()
        if now >= self.deadline or self._held_bytes > MAX_HOLD_BYTES:
            units += self.flush()
        return units

    def flush(self) -> list[tuple[int, bytes]]:
        for track in self._tracks.values():
            track.settle()
        return self._release()

    def _cut(self, data: bytes, now: float) -> None:
        run, begin = self._essential, 0
        for at in range(0, len(data), PACKET):
            pid = (data[at + 1] & 0x1F) << 8 | data[at + 2]
            if track := self._tracks.get(pid):
                group = track.read(data, at, now)
            elif pid == NULL_PID:
                group = self._null
            else:
                group = self._essential
                if pid in self._tables.sections:
                    self._tables.feed(pid, payload(data, at), bool(data[at + 1] & UNIT_START))
                    if self._tables.video is not self._video:
                        self._update_tracks()
            if group is not run:
                if at:
                    self._held.append((run, kinds.MORE, data[begin:at]))
                run, begin = group, at
        self._held.append((run, 0, data[begin:]))

    def _update_tracks(self) -> None:
        self._video = self._tables.video
        for pid, track in list(self._tracks.items()):
            if self._video.get(pid) != track.stream_type:
                self._tracks.pop(pid).settle()
        free = sorted(set(range(kinds.MAX_TRACKS)) - {track.number for track in self._tracks.values()})
        for pid, stream_type in self._video.items():
            if free and pid not in self._tracks and pid not in self._tables.sections:
                self._tracks[pid] = _Track(free.pop(0), stream_type)

    def _release(self) -> list[tuple[int, bytes]]:
        units = []
        self.deadline = inf
        while self._held:
            group, more, data = self._held[0]
            if group.kind is None:
                self.deadline = group.deadline
                break
            self._held.popleft()
            self._held_bytes -= len(data)
            units.append((group.kind | group.once | more | self._first, data))
            group.once = self._first = 0
        return units
