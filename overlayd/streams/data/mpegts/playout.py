"""At a subscriber: decides which frames of one track can be decoded, and makes them fit together."""

from dataclasses import dataclass
from zlib import crc32

from overlayd.streams.data.mpegts import kinds
from overlayd.streams.data.mpegts.bitstream_edits import OpenGroups, end_of_hevc_sequence, with_parameter_sets
from overlayd.streams.data.mpegts.ends import LEADING_MODULUS, End
from overlayd.streams.data.mpegts.kinds import KEY, ROLE
from overlayd.streams.data.mpegts.packets import (
    BARE_PES_HEADER,
    NULL_PID,
    RANDOM_ACCESS,
    clock_only,
    pack,
    pid_at,
    unpack,
    without_length,
)
from overlayd.streams.data.mpegts.pictures import H264_TYPE


@dataclass(slots=True)
class Piece:
    """A unit on its way out."""

    kind: int
    data: bytes
    # The count of gaps in the units when it came. Continuity counters are put right where this changes.
    gaps: int
    is_held: bool = False
    # Packets that are made here and go out before it.
    made: bytes = b""


class Playout:
    def __init__(self, has_missed_nothing: bool = False) -> None:
        self.held: list[Piece] = []
        self._pid = 0
        # The frame: its kind, its checksum so far, and the count of gaps at its start until it is judged.
        self._kind = 0
        self._checksum = 0
        self._began: int | None = None
        # Whether this group, the previous one and the frame can be decoded.
        self._intact = self._was_intact = has_missed_nothing
        self._showing = False
        self._has_shown = False
        # What the next frame's counts are if none is missed, and the count of gaps at the last frame.
        self._links = self._leading = 0
        self._gaps = 0
        # Whether the frame is packed anew. If not, the count of gaps at its end, and what of it lies in
        # the next frame's first packet, as PES headers (or none, to go on) and video.
        self._is_repacked = False
        self._ended: int | None = None
        self._tails: list[tuple[bytes, bytes]] = []
        # The last of its video so far, if that may turn out to begin the next frame.
        self._excess = b""
        self._groups = OpenGroups()

    def add(self, piece: Piece) -> None:
        if piece.kind & kinds.START:
            self.abandon()
            self._kind, self._checksum, self._began = piece.kind, 0, piece.gaps
        self._checksum = crc32(piece.data, self._checksum)
        piece.is_held = True
        self.held.append(piece)

    def abandon(self) -> None:
        """What is held will never be whole."""
        if self.held:
            # A frame that has not been judged is missed by the counts of the next.
            if self._began is None and kinds.is_link(self.held[0].kind):
                self._intact = False
            self._showing, self._began = False, None
            self._drop()

    def trust(self) -> None:
        """Lets go of what is held, from a publisher that sends no ends."""
        end = End(self._checksum, self._kind >> kinds.LINKS_SHIFT, pid=pid_at(self.held[0].data, 1))
        self.finish(end, kinds.LINKS_MODULUS)

    def finish(self, end: End, modulus: int) -> None:
        if end.checksum != self._checksum:
            self.abandon()
            return
        began, self._began, self._pid = self._began, None, end.pid & NULL_PID
        if began is not None:
            self._judge(end, began, modulus)
        if not self._showing:
            self._drop()
            return
        is_entry = began is not None and self._kind & ROLE == KEY and not self._was_intact
        if began is not None:
            needs_edit = is_entry and (bool(end.parameter_sets) or end.stream_type == H264_TYPE)
            is_parted = bool(end.head) and self._ended != began
            self._is_repacked = is_parted or needs_edit or self._groups.is_editing
            if self._is_repacked or self._ended != began:
                self.held[0].made = self.take_tails()
            if is_entry and self._kind & kinds.OPEN and self._has_shown:
                self.held[0].made += end_of_hevc_sequence(self._pid)
        if not (self._is_repacked and self._repack(end, began is not None, is_entry)):
            self._keep_tail(end)
        self._has_shown = True
        self._let_go()

    def lose_count(self) -> None:
        """Another publisher has taken over."""
        self._intact = False

    def follow(self, gaps: int) -> None:
        """The next frame comes after packets that were not understood, and have gone out as they were."""
        self._ended = gaps

    def take_tails(self) -> bytes:
        """Completes the frames that have gone out, when the next will not follow as it was."""
        tails, self._tails, self._ended = self._tails, [], None
        return b"".join(pack(self._pid, header + video, bool(header)) for header, video in tails)

    def _judge(self, end: End, gaps: int, modulus: int) -> None:
        # Relays drop only what leaves the rest decodable, but loss or a new parent can break a group too.
        kind, is_key = self._kind, self._kind & ROLE == KEY
        lacks_leading = self._was_intact and not is_key and end.stream_type and end.leading != self._leading
        if gaps != self._gaps and (end.links != self._links or lacks_leading):
            self._intact = False
        self._gaps = gaps
        self._links = (end.links + kinds.is_link(kind)) % modulus
        self._leading = (end.leading + kinds.is_leading_reference(kind)) % LEADING_MODULUS
        if is_key:
            self._was_intact, self._intact = self._intact and not kind & kinds.RESUMED, True
        self._showing = self._intact and (self._was_intact or not kinds.is_leading(kind))

    def _repack(self, end: End, starts: bool, is_entry: bool) -> bool:
        """Gives the frame a PES packet of its own. False if it turns out to be right as it is."""
        header, video = unpack(b"".join(piece.data for piece in self.held))
        video = original = video if starts else self._excess + video
        if starts and end.head:
            size = 9 + sum(end.head[8:9])
            header, video = end.head[:size], end.head[size:] + video[end.skip :]
        video += end.tail
        whole = max(len(video) - end.excess, 0)
        video, self._excess = video[:whole], video[whole:]
        if is_entry and end.parameter_sets:
            video = with_parameter_sets(video, end.parameter_sets, end.stream_type)
        if end.stream_type == H264_TYPE and (is_entry or self._groups.is_editing):
            video = self._groups.edit(video, is_entry, self._has_shown)
        if starts and not end.head and video + self._excess == original + end.tail:
            self._is_repacked = False
            return False
        flags = RANDOM_ACCESS if starts and self._kind & ROLE == KEY else 0
        packets = pack(self._pid, without_length(header) + video if starts else video, starts, flags)
        for piece in self.held:
            piece.data = clock_only(piece.data)
        first = self.held[0]
        first.made, first.data = first.made + first.data + packets, b""
        return True

    def _keep_tail(self, end: End) -> None:
        if any(piece.data for piece in self.held):
            self._tails = []
        if end.owed:
            # Its PES header has promised this much, and zeros may follow any picture.
            self._tails.append((b"", end.tail.ljust(end.owed, b"\0")))
        elif end.tail.strip(b"\0"):
            self._tails.append((BARE_PES_HEADER if end.checksum else end.head, end.tail))
        self._ended = self.held[-1].gaps

    def _drop(self) -> None:
        self.held[0].made = self.take_tails()
        for piece in self.held:
            piece.data, piece.gaps = clock_only(piece.data), -1
        self._let_go()

    def _let_go(self) -> None:
        for piece in self.held:
            piece.is_held = False
        self.held = []
