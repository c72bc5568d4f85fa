"""What a host has of a file or stream. Neighbours tell each other of items, and send blocks of them."""

from collections.abc import Iterator, Sequence
from typing import Protocol


class Holdings(Protocol):
    """All that serving others needs."""

    # The first item that is still wanted.
    base: int

    def window(self) -> int:
        """A bit for each of `WINDOW` items from `base`, set if it is held."""

    def blocks(self, item: int) -> Sequence[tuple[int, bytes]] | None:
        """Indexes and bodies: none if the item is not held, and None while it is being loaded."""


class Availability(Holdings, Protocol):
    # The item after the last that there can be, and about how large a block is.
    end: int
    block_bytes: float

    def begun(self) -> int:
        """Like `window`, with a bit set if some of the item's blocks have come."""

    def missing(self, item: int) -> int:
        """A bit for each block that has not come."""


def low_bits(count: int) -> int:
    return (1 << max(count, 0)) - 1


def set_bits(bits: int) -> Iterator[int]:
    """Their places, the lowest first."""
    while bits:
        lowest = bits & -bits
        bits ^= lowest
        yield lowest.bit_length() - 1
