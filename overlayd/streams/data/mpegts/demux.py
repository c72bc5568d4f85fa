"""At the publisher: cuts a transport stream into runs of packets that share a fate."""

from collections import deque
from math import inf

from overlayd.streams.data.mpegts import kinds
from overlayd.streams.data.mpegts.aligner import Aligner
from overlayd.streams.data.mpegts.frames import MAX_PAUSE_SECONDS, Packet, Track, Units
from overlayd.streams.data.mpegts.packets import DATAGRAM, NULL_PID, PACKET, UNIT_START, payload
from overlayd.streams.data.mpegts.pictures import READERS
from overlayd.streams.data.mpegts.tables import Tables
from overlayd.transport.backlog import Slicer

# Everything behind a packet whose frame is unknown waits too, since order is kept.
MAX_HOLD_BYTES = 256 << 10


class FrameSlicer(Slicer):
    def __init__(self) -> None:
        super().__init__()
        self._aligner = Aligner(self.unusable)
        self._aligner_deadline = inf
        self._tables = Tables(READERS)
        self._video = self._tables.video
        self._tracks: dict[int, Track] = {}
        self._held: deque[Packet] = deque()
        self._first = kinds.FIRST
        self._fed_at = 0.0

    def feed(self, layer: int, data: bytes, now: float) -> list[tuple[int, bytes]]:
        return self._take(self._aligner.feed(data, now), now)

    def write(self, data: bytes, now: float) -> list[tuple[int, bytes]]:
        return self._take(self._aligner.feed(data, now, is_piped=True), now)

    def flush(self, now: float = inf) -> list[tuple[int, bytes]]:
        if self._aligner_deadline <= now:
            self._aligner_deadline = inf
            self._cut(self._aligner.flush(self._fed_at))
        is_full = len(self._held) * PACKET > MAX_HOLD_BYTES
        self.deadline = self._aligner_deadline
        for track in self._tracks.values():
            if is_full or track.deadline <= now:
                self._send(track.pause())
            self.deadline = min(self.deadline, track.deadline)
        return self._release()

    def _take(self, packets: bytes, now: float) -> list[tuple[int, bytes]]:
        self._fed_at = now
        self._aligner_deadline = now + MAX_PAUSE_SECONDS if self._aligner.rest else inf
        self._cut(packets)
        return self.flush(now)

    def _cut(self, packets: bytes) -> None:
        for at in range(0, len(packets), DATAGRAM):
            data = packets[at : at + DATAGRAM]
            # With any flag set beside the PID, no track is found.
            track = None if self._held else self._tracks.get(data[1] << 8 | data[2])
            is_uniform = not data[1::PACKET].lstrip(data[1:2]) and not data[2::PACKET].lstrip(data[2:3])
            if track and is_uniform and (run := track.read_run(data, self._fed_at)):
                self._held.append(run)
            else:
                self._cut_datagram(data)

    def _cut_datagram(self, data: bytes) -> None:
        for at in range(0, len(data), PACKET):
            packet = Packet(data[at : at + PACKET], has_more=at + PACKET < len(data))
            self._held.append(packet)
            pid = (data[at + 1] & 0x1F) << 8 | data[at + 2]
            if track := self._tracks.get(pid):
                track.read(packet, self._fed_at)
                continue
            packet.kind = kinds.NULL if pid == NULL_PID else kinds.ESSENTIAL
            if pid in self._tables.sections:
                self._tables.feed(pid, payload(data, at), bool(data[at + 1] & UNIT_START))
                if self._tables.video is not self._video:
                    self._update_tracks()

    def _update_tracks(self) -> None:
        self._video = self._tables.video
        for pid, track in list(self._tracks.items()):
            if self._video.get(pid) != track.stream_type:
                self._send(self._tracks.pop(pid).close())
        free = sorted(set(range(kinds.MAX_TRACKS)) - {track.number for track in self._tracks.values()})
        for pid, stream_type in self._video.items():
            if free and pid not in self._tracks and pid not in self._tables.sections:
                self._tracks[pid] = Track(free.pop(0), pid, stream_type)

    def _send(self, ends: Units) -> None:
        if ends and self._held:
            self._held[-1].after += ends
        elif ends:
            self._held.append(Packet(b"", kinds.ESSENTIAL, after=ends))

    def _release(self) -> list[tuple[int, bytes]]:
        units: list[tuple[int, bytes]] = []
        # The kind of the last unit, while further packets may join it.
        run = None
        while self._held and (kind := self._held[0].kind) is not None:
            packet = self._held.popleft()
            units += packet.before
            more = kinds.MORE if packet.has_more else 0
            if kind == run and not packet.before:
                units[-1] = (units[-1][0] & ~kinds.MORE | more, units[-1][1] + packet.data)
            elif packet.data:
                units.append((kind | more | self._first, packet.data))
                self._first = 0
            units += packet.after
            run = kind & ~kinds.START if more and not packet.after else None
        self.added_bytes += sum([len(data) for _, data in units if len(data) % PACKET])
        return units
