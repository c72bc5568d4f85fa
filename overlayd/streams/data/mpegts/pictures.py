"""Tells from a picture's headers what depends on it, and where decoding can start."""

import re
from abc import ABC, abstractmethod
from collections.abc import Container
from contextlib import suppress
from math import inf

from overlayd.streams.data.mpegts import h264
from overlayd.streams.data.mpegts.kinds import DISPOSABLE, KEY, OPEN, REFERENCE, ROLE
from overlayd.streams.data.mpegts.packets import START_CODE

# The most that is needed after a picture's start code.
HEADER_BYTES = 32
MAX_PARAMETER_BYTES = 4096
PTS_MODULUS = 1 << 33
RECOVERY_POINT = 6
# A stream with no key frame for this many frames, nor for twice its last group, may refresh without
# saying so. It is then entered at any intra picture, and at intervals.
UNMARKED_AFTER, UNMARKED_INTERVAL = 600, 50


class Reader(ABC):
    """Reads the pictures of one track, in order."""

    # The types of header that begin a picture or a part of one, and of those that may precede it.
    PICTURES: Container[int]
    PREAMBLE: Container[int]
    DELIMITER = -1

    def __init__(self) -> None:
        # All the parameter sets in force, if the latest frame does not bring them itself.
        self.missing_sets = b""
        self._sets: dict[tuple[int, int], bytes] = {}
        # In frames: since the last key frame, the last two groups, and since the last entry of any sort.
        self._since_key = 0
        self._groups = (0, 0)
        self._since_entry = 0
        self._has_had_key = False
        # While leading pictures may follow the latest key frame: when that is shown, if it says.
        self._is_open = False
        self._key_pts: int | None = None

    @staticmethod
    @abstractmethod
    def type_of(byte: int) -> int: ...

    def read(self, preamble: bytes, header: bytes, pts: int | None) -> int | None:
        """A new frame's role and OPEN bit; None for more of the same. EOFError asks for a longer header."""
        kind = self._read([part for part in preamble.split(START_CODE) if part], header, pts)
        if kind is not None:
            self._since_key += 1
            self._since_entry = 0 if kind & ROLE == KEY else self._since_entry + 1
            is_lacking = kind & ROLE == KEY and not all(one in preamble for one in self._sets.values())
            sets = b"".join(b"\0" + START_CODE + self._sets[key] for key in sorted(self._sets) if is_lacking)
            self.missing_sets = sets if len(sets) <= MAX_PARAMETER_BYTES else b""
        return kind

    @abstractmethod
    def _read(self, preamble: list[bytes], header: bytes, pts: int | None) -> int | None: ...

    def _keep(self, type_: int, data: bytes, picture_set_at: int = 0) -> None:
        """One set of each type, but picture parameter sets by their number, which is at this bit."""
        with suppress(EOFError):
            number = h264.Bits(data, picture_set_at).number() if picture_set_at else 0
            if not picture_set_at and not self._has(type_, data):
                self._sets = {key: old for key, old in self._sets.items() if key[0] < type_}
            if number < 256 and len(data) <= MAX_PARAMETER_BYTES:
                self._sets[type_, number] = data

    def _has(self, type_: int, data: bytes) -> bool:
        return self._sets.get((type_, 0), b"").rstrip(b"\0") == data.rstrip(b"\0")

    def _key(self, is_open: bool, pts: int | None, is_marked: bool = True) -> int:
        self._is_open, self._key_pts = is_open, pts
        if is_marked:
            self._groups = (self._groups[1], self._since_key if self._has_had_key else 0)
            self._since_key, self._has_had_key = 0, True
        return KEY

    def _is_overdue(self, is_intra: bool) -> bool:
        is_unmarked = self._since_key > max(UNMARKED_AFTER, 2 * self._groups[1])
        return is_unmarked and (is_intra or self._since_entry + 1 >= UNMARKED_INTERVAL)

    def _leading(self, pts: int | None, is_bidirectional: bool) -> int:
        """OPEN for a picture that is shown before the latest key frame. Without times, B pictures are."""
        if pts is None or self._key_pts is None:
            self._is_open &= is_bidirectional
        else:
            self._is_open &= (pts - self._key_pts) % PTS_MODULUS >= PTS_MODULUS // 2
        return OPEN if self._is_open else 0


def _has_recovery_point(messages: bytes) -> bool:
    """Each message of an SEI NAL unit has a type and a size, both as sums of bytes."""
    data, at = h264.unescape(messages), 0
    while found := _SEI_HEADER.match(data, at):
        if sum(found[1]) == RECOVERY_POINT:
            return True
        at = found.end() + sum(found[2])
    return False


_SEI_HEADER = re.compile(rb"(\xff*+.)(\xff*+.)", re.DOTALL)


class H264(Reader):
    """ITU-T H.264, 7.3.1, 7.3.3 and 7.4.1.2.3."""

    PICTURES = (h264.SLICE, h264.PARTITION, h264.IDR)
    PREAMBLE = (h264.SEI, h264.SPS, h264.PPS, h264.DELIMITER, 14, 15)
    DELIMITER = h264.DELIMITER

    def __init__(self) -> None:
        super().__init__()
        self._known = h264.ParameterSets()
        # What the second field looks like, after a first one.
        self._second_field: tuple[int, int, bool] | None = None

    @staticmethod
    def type_of(byte: int) -> int:
        return byte & 0x1F

    def _read(self, preamble: list[bytes], header: bytes, pts: int | None) -> int | None:
        types = [self.type_of(nal[0]) for nal in preamble]
        for type_, nal in zip(types, preamble, strict=True):
            if type_ in (h264.SPS, h264.PPS) and nal not in self._sets.values():
                self._known.read(nal)
                self._keep(type_, nal, 8 if type_ == h264.PPS else 0)
        bits = h264.Bits(header)
        if bits.number() and self.DELIMITER not in types:
            return None
        slice_type, is_reference = bits.number() % 5, bool(header[0] & 0x60)
        if self._is_second_field(header, is_reference):
            return None
        if self.type_of(header[0]) == h264.IDR:
            return self._key(False, pts)
        is_intra = slice_type in (h264.INTRA, h264.SI)
        recovers = any(_has_recovery_point(nal[1:]) for nal in preamble if self.type_of(nal[0]) == h264.SEI)
        if recovers or (is_intra and h264.SPS in types):
            return self._key(True, pts)
        if is_reference and self._is_overdue(is_intra):
            return self._key(True, pts, is_marked=False)
        # Later frames may need a parameter set even if they do not need the picture.
        is_needed = is_reference or h264.SPS in types or h264.PPS in types
        return (REFERENCE if is_needed else DISPOSABLE) | self._leading(pts, slice_type == h264.B)

    def _is_second_field(self, header: bytes, is_reference: bool) -> bool:
        if not any(sequence.has_fields for sequence in self._known.sequences.values()):
            return False
        try:
            picture = h264.Slice(header, self._known)
        except KeyError:
            return False
        is_second = (picture.frame, picture.field, is_reference) == self._second_field
        is_second &= self.type_of(header[0]) != h264.IDR
        self._second_field = None
        if picture.field is not None and not is_second:
            self._second_field = (picture.frame, 1 - picture.field, is_reference)
        return is_second


class Hevc(Reader):
    """ITU-T H.265, 7.3.1.2, 7.4.2.4.4 and table 7-1."""

    RASL = (8, 9)
    BLA, CRA, VPS, SPS, PPS, DELIMITER, SEI = 16, 21, 32, 33, 34, 35, 39
    PICTURES = (*range(10), *range(BLA, CRA + 1))
    PREAMBLE = (VPS, SPS, PPS, DELIMITER, SEI)
    # x265 marks no recovery points, but lists its settings in an SEI message.
    X265_SETTINGS = re.compile(rb" keyint=(\d{1,9}) [ -~]{0,2000}? (no-)?intra-refresh")

    _sub_layers = 0
    _had_sequence_set = False
    # The period of intra refresh, if the encoder has said: infinite without any.
    _refresh: float | None = None

    @staticmethod
    def type_of(byte: int) -> int:
        return byte >> 1 & 0x3F

    def _read(self, preamble: list[bytes], header: bytes, pts: int | None) -> int | None:
        if len(header) < 3:
            raise EOFError
        # Other layers share the fate of the base layer's picture.
        if header[0] & 1 or header[1] >> 3 or not header[2] & 0x80:
            return None
        sets, recovers = self._read_preamble(preamble)
        type_ = self.type_of(header[0])
        begins_refresh = self.SPS in sets and not self._had_sequence_set and self._may_refresh()
        self._had_sequence_set = self.SPS in sets
        if type_ >= self.BLA:
            return self._key(False, pts) | (OPEN if type_ == self.CRA else 0)
        # Even types are unused only within their own temporal sub-layer: higher ones may refer to them.
        is_unused = type_ % 2 == 0 and header[1] & 7 == self._sub_layers
        if type_ not in self.RASL and not is_unused:
            if recovers:
                return self._key(True, pts)
            is_due = self._since_entry >= self._refresh if self._refresh else self._is_overdue(False)
            if begins_refresh or is_due:
                return self._key(True, pts, is_marked=False)
        role = DISPOSABLE if is_unused and not sets else REFERENCE
        return role | (OPEN if type_ in self.RASL else self._leading(pts, False))

    def _read_preamble(self, preamble: list[bytes]) -> tuple[set[int], bool]:
        """The types of parameter set, and whether there is a recovery point."""
        sets, recovers = set(), False
        for nal in preamble:
            type_ = self.type_of(nal[0])
            if type_ == self.SEI:
                recovers |= _has_recovery_point(nal[2:])
                if settings := self.X265_SETTINGS.search(nal):
                    self._refresh = inf if settings[2] else int(settings[1])
            elif self.VPS <= type_ <= self.PPS and len(nal) > 2:
                sets.add(type_)
                if type_ == self.SPS:
                    self._sub_layers = (nal[2] >> 1 & 7) + 1
                    if not self._has(type_, nal):
                        self._refresh = None
                self._keep(type_, nal, 16 if type_ == self.PPS else 0)
        return sets, recovers

    def _may_refresh(self) -> bool:
        """Whether parameter sets on a predicted picture begin a refresh. Among steady key frames, no."""
        if self._refresh is not None:
            return self._refresh < inf
        earlier, last = self._groups
        return not (earlier in (0, last) and self._since_key < last)


class Mpeg2(Reader):
    """ITU-T H.262, 6.2.2 and 6.2.3. MPEG-1 has the same headers."""

    PICTURE, SEQUENCE, EXTENSION, GROUP = 0x00, 0xB3, 0xB5, 0xB8
    INTRA, BIDIRECTIONAL = 1, 3
    WHOLE_FRAME = 3
    PICTURES = (PICTURE,)
    PREAMBLE = (SEQUENCE, GROUP)

    _awaits_field = False

    @staticmethod
    def type_of(byte: int) -> int:
        return byte

    def _read(self, preamble: list[bytes], header: bytes, pts: int | None) -> int | None:
        extension = header[3:].partition(START_CODE)[2]
        if len(extension) < 4 and len(header) < HEADER_BYTES:
            raise EOFError
        is_field = (
            len(extension) > 3 and extension[0] == self.EXTENSION and extension[3] & 3 != self.WHOLE_FRAME
        )
        is_second = is_field and self._awaits_field and not preamble
        self._awaits_field = is_field and not is_second
        if is_second:
            return None
        if preamble and preamble[0][0] == self.SEQUENCE:
            parts = (part for part in preamble if part[0] in (self.SEQUENCE, self.EXTENSION))
            self._keep(self.SEQUENCE, START_CODE.join(parts))
        type_ = header[2] >> 3 & 7
        if type_ == self.INTRA:
            is_closed = any(part[0] == self.GROUP and len(part) > 4 and part[4] & 0x40 for part in preamble)
            return self._key(not is_closed, None)
        is_b = type_ == self.BIDIRECTIONAL
        if not is_b and self._is_overdue(False):
            return self._key(True, None, is_marked=False)
        return (DISPOSABLE if is_b else REFERENCE) | self._leading(None, is_b)


# By the stream type in a PMT.
H264_TYPE = 0x1B
READERS: dict[int, type[Reader]] = {0x01: Mpeg2, 0x02: Mpeg2, H264_TYPE: H264, 0x24: Hevc}
