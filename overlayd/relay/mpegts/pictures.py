"""Tells from the first bytes of a video PES packet what depends on its picture."""

from abc import ABC, abstractmethod

from overlayd.relay.mpegts.kinds import DISPOSABLE, KEY, OPAQUE, OPEN, REFERENCE

START_CODE = b"\0\0\1"
# How much is needed after a start code. A picture that matters is never shorter.
HEADER_BYTES = 5
# Parameter sets and SEI come before the picture; x265's banner alone is over 2 kB.
MAX_PREAMBLE_BYTES = 16 << 10
PTS_MODULUS = 1 << 33


class Reader(ABC):
    """Reads the frames of one track, in order."""

    def __init__(self) -> None:
        self.begin()

    def begin(self) -> None:
        self._data = b""
        self._at = 0
        # The types of header that this frame has had so far.
        self._seen: set[int] = set()

    def feed(self, payload: bytes) -> int | None:
        """The frame's role and OPEN bit, or None until they are known."""
        data = self._data = self._data + payload
        if len(data) < 9:
            return None
        if not data.startswith(START_CODE) or data[6] & 0xF0 != 0x80 or len(data) > MAX_PREAMBLE_BYTES:
            return OPAQUE
        self._at = max(self._at, 9 + data[8])
        while (found := data.find(START_CODE, self._at, len(data) - HEADER_BYTES)) >= 0:
            self._at = found + len(START_CODE)
            if (kind := self._read(data[self._at : self._at + HEADER_BYTES])) is not None:
                return kind
        return None

    @abstractmethod
    def _read(self, header: bytes) -> int | None: ...


class H264(Reader):
    """ITU-T H.264, 7.3.1 and 7.3.3."""

    SLICE, PARTITION, IDR, SEI, SPS, PPS = 1, 2, 5, 6, 7, 8
    RECOVERY_POINT = 6

    # When the latest key frame is shown, while leading pictures may still follow it.
    _key_pts: int | None = None

    def _read(self, header: bytes) -> int | None:
        type_ = header[0] & 0x1F
        if type_ not in (self.SLICE, self.PARTITION, self.IDR):
            if type_ != self.SEI or header[1] == self.RECOVERY_POINT:
                self._seen.add(type_)
            return None
        # A slice whose first macroblock is not 0 continues a picture from another PES packet.
        if not header[1] & 0x80:
            return OPAQUE
        if type_ == self.IDR:
            self._key_pts = None
            return KEY
        # Slice types 2 and 7 in Exp-Golomb code.
        intra = header[1] & 0x70 == 0x30 or header[1] == 0x88
        if self.SEI in self._seen or (intra and self.SPS in self._seen):
            self._key_pts = self._pts()
            return KEY
        # Later frames may need a parameter set even if they do not need the picture.
        needed = header[0] & 0x60 or self._seen & {self.SPS, self.PPS}
        return (REFERENCE if needed else DISPOSABLE) | (OPEN if self._is_leading() else 0)

    def _is_leading(self) -> bool:
        if self._key_pts is None or (pts := self._pts()) is None:
            return False
        if (pts - self._key_pts) % PTS_MODULUS < PTS_MODULUS // 2:
            self._key_pts = None
        return self._key_pts is not None

    def _pts(self) -> int | None:
        if not self._data[7] & 0x80 or self._data[8] < 5:
            return None
        bits = int.from_bytes(self._data[9:14])
        return (bits >> 33 & 7) << 30 | (bits >> 17 & 0x7FFF) << 15 | bits >> 1 & 0x7FFF


class Hevc(Reader):
    """ITU-T H.265, 7.3.1.2 and table 7-1."""

    RASL = (8, 9)
    BLA, CRA, VPS, SPS, PPS = 16, 21, 32, 33, 34

    _sub_layers = 0

    def _read(self, header: bytes) -> int | None:
        type_ = header[0] >> 1 & 0x3F
        if type_ >= self.VPS:
            self._seen.add(type_)
            if type_ == self.SPS:
                self._sub_layers = (header[2] >> 1 & 7) + 1
            return None
        if type_ > self.CRA or not header[2] & 0x80:
            return OPAQUE
        if type_ >= self.BLA:
            return KEY | OPEN if type_ == self.CRA else KEY
        # Even types are unused only within their own temporal sub-layer: higher ones may refer to them.
        unused = type_ % 2 == 0 and header[1] & 7 == self._sub_layers
        needed = not unused or self._seen & {self.VPS, self.SPS, self.PPS}
        return (REFERENCE if needed else DISPOSABLE) | (OPEN if type_ in self.RASL else 0)


class Mpeg2(Reader):
    """ITU-T H.262, 6.2.2 and 6.2.3. MPEG-1 has the same headers."""

    PICTURE, SEQUENCE, GROUP = 0x00, 0xB3, 0xB8
    INTRA, PREDICTED, BIDIRECTIONAL = 1, 2, 3

    _open = False

    def _read(self, header: bytes) -> int | None:
        if header[0] != self.PICTURE:
            if header[0] != self.GROUP or header[4] & 0x40:  # Only a closed group is of note.
                self._seen.add(header[0])
            return None
        type_ = header[2] >> 3 & 7
        if type_ == self.BIDIRECTIONAL:
            return DISPOSABLE | OPEN if self._open else DISPOSABLE
        key = type_ == self.INTRA and self.SEQUENCE in self._seen
        self._open = key and self.GROUP not in self._seen
        return KEY if key else REFERENCE if type_ in (self.INTRA, self.PREDICTED) else OPAQUE


# By the stream type in a PMT.
READERS: dict[int, type[Reader]] = {0x01: Mpeg2, 0x02: Mpeg2, 0x1B: H264, 0x24: Hevc}
