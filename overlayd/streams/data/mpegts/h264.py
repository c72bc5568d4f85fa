"""The headers of H.264 (ITU-T H.264, 7.3), read as far as the end of a slice header."""

import re
from contextlib import suppress
from typing import NamedTuple

SLICE, PARTITION, IDR, SEI, SPS, PPS, DELIMITER = 1, 2, 5, 6, 7, 8, 9
P, B, INTRA, SP, SI = range(5)
_PROFILES_WITH_CHROMA = (44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244)
# More than any header needs.
MAX_HEADER_BYTES = 1024


def unescape(nal: bytes) -> bytes:
    return nal.replace(b"\0\0\3", b"\0\0")


def escape(data: bytes) -> bytes:
    return re.sub(rb"\x00\x00(?=[\x00-\x03]|\Z)", b"\0\0\3", data)


def digits(data: bytes) -> str:
    return f"{int.from_bytes(b'1' + data):b}"[6:]


def golomb(value: int) -> str:
    return f"{value + 1:b}".zfill(2 * (value + 1).bit_length() - 1)


class Bits:
    """Raises EOFError past the end."""

    def __init__(self, nal: bytes, at: int = 8) -> None:
        self.digits = digits(unescape(nal[:MAX_HEADER_BYTES]))
        self.at = at

    def fixed(self, width: int = 1) -> int:
        self.at += width
        if self.at > len(self.digits):
            raise EOFError
        return int("0" + self.digits[self.at - width : self.at], 2)

    def number(self) -> int:
        zeros = self.digits.find("1", self.at) - self.at
        if not 0 <= zeros <= 32:
            raise EOFError
        return self.fixed(2 * zeros + 1) - 1

    def skip(self, numbers: int) -> None:
        for _ in range(numbers):
            self.number()


class Sequence(NamedTuple):
    has_planes: bool
    has_chroma: bool
    frame_bits: int
    order_type: int
    order_bits: int
    has_order_deltas: bool
    has_fields: bool


class Coding(NamedTuple):
    """A picture parameter set."""

    sequence: int
    is_cabac: bool
    has_bottom_order: bool
    references: tuple[int, int]
    # For P slices and for B slices.
    has_weights: tuple[bool, bool]
    has_deblocking: bool
    has_redundancy: bool


class ParameterSets:
    def __init__(self) -> None:
        self.sequences: dict[int, Sequence] = {}
        self.codings: dict[int, Coding] = {}

    def read(self, nal: bytes) -> None:
        """Passes over other NAL units, and sets that it cannot follow."""
        with suppress(EOFError):
            if nal[0] & 0x1F == SPS:
                self._read_sequence(Bits(nal))
            elif nal[0] & 0x1F == PPS:
                self._read_coding(Bits(nal))

    def _read_sequence(self, bits: Bits) -> None:
        profile, number = bits.fixed(24) >> 16, bits.number()
        chroma, has_planes = 1, False
        if profile in _PROFILES_WITH_CHROMA:
            chroma = bits.number()
            has_planes = chroma == 3 and bool(bits.fixed())
            bits.skip(2)
            for matrix in range((12 if chroma == 3 else 8) * (bits.fixed(2) & 1)):
                if bits.fixed():
                    _skip_matrix(bits, 16 if matrix < 6 else 64)
        frame_bits, order_type = bits.number() + 4, bits.number()
        order_bits = bits.number() + 4 if order_type == 0 else 0
        has_deltas = order_type == 1 and not bits.fixed()
        if order_type == 1:
            bits.skip(2)
            bits.skip(bits.number())
        bits.number(), bits.fixed(), bits.number(), bits.number()
        has_chroma, has_fields = chroma > 0 and not has_planes, not bits.fixed()
        if number < 32 and max(frame_bits, order_bits) <= 16:
            self.sequences[number] = Sequence(
                has_planes, has_chroma, frame_bits, order_type, order_bits, has_deltas, has_fields
            )

    def _read_coding(self, bits: Bits) -> None:
        number, sequence = bits.number(), bits.number()
        is_cabac, has_bottom_order = bool(bits.fixed()), bool(bits.fixed())
        if number >= 256 or bits.number():  # Slice groups are not followed.
            self.codings.pop(number, None)
            return
        references = bits.number() + 1, bits.number() + 1
        has_weights = bool(bits.fixed()), bits.fixed(2) == 1
        bits.skip(3)
        has_deblocking, has_redundancy = bool(bits.fixed()), bool(bits.fixed(2) & 1)
        self.codings[number] = Coding(
            sequence, is_cabac, has_bottom_order, references, has_weights, has_deblocking, has_redundancy
        )


def _skip_matrix(bits: Bits, size: int) -> None:
    scale = 8
    for _ in range(size):
        code = bits.number()
        scale = (scale + ((code + 1) // 2 if code & 1 else -(code // 2))) % 256
        if not scale:
            return


class Slice:
    """Reads a slice header step by step. Raises KeyError if its parameter sets are unknown."""

    def __init__(self, nal: bytes, sets: ParameterSets) -> None:
        bits = self.bits = Bits(nal)
        bits.number()
        self.type = bits.number() % 5
        self.coding = sets.codings[bits.number()]
        self.sequence = sets.sequences[self.coding.sequence]
        bits.fixed(2 * self.sequence.has_planes)
        self.frame_at = bits.at
        self.frame = bits.fixed(self.sequence.frame_bits)
        # None for a frame, 0 for a top field and 1 for a bottom field.
        self.field = bits.fixed() if self.sequence.has_fields and bits.fixed() else None

    def skip_to_marking(self) -> None:
        """From behind the low bits of the picture order."""
        bits, coding, sequence = self.bits, self.coding, self.sequence
        has_bottom = coding.has_bottom_order and self.field is None
        if sequence.order_type == 0 or sequence.has_order_deltas:
            bits.skip(has_bottom + sequence.has_order_deltas)
        bits.skip(coding.has_redundancy)
        if self.type in (INTRA, SI):
            return
        is_b = self.type == B
        bits.fixed(is_b)
        counts = coding.references[: 1 + is_b]
        if bits.fixed():
            counts = tuple(bits.number() + 1 for _ in counts)
        for _ in counts:
            if bits.fixed():
                while bits.number() != 3:
                    bits.number()
        if coding.has_weights[is_b]:
            bits.skip(1 + sequence.has_chroma)
            for _ in range(sum(counts)):
                bits.skip(2 * bits.fixed())
                bits.skip(4 * bits.fixed(sequence.has_chroma))

    def read_marking(self) -> list[list[int]] | None:
        """The operations of a reference picture that is not IDR, each with its arguments."""
        if not self.bits.fixed():
            return None
        operations = []
        while code := self.bits.number():
            arguments = 2 if code == 3 else 0 if code == 5 else 1
            operations.append([code, *(self.bits.number() for _ in range(arguments))])
        return operations

    def skip_to_data(self) -> None:
        """From behind the marking."""
        bits = self.bits
        bits.skip(1 + (self.coding.is_cabac and self.type not in (INTRA, SI)))
        bits.fixed(self.type == SP)
        bits.skip(self.type in (SP, SI))
        if self.coding.has_deblocking and bits.number() != 1:
            bits.skip(2)
