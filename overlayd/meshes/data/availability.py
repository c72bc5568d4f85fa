"""What a host has of a file or stream. Neighbours tell each other of items, and send blocks of them."""

from collections.abc import Iterator, Sequence
from typing import Protocol


class Availability(Protocol):
    # The first item that is still wanted, and the one after the last that there can be.
    base: int
    end: int
    # About how large a block is.
    block_bytes: float

    def window(self) -> int:
        """A bit for each of `WINDOW` items from `base`, set if it is held."""

    def begun(self) -> int:
        """Likewise, set if some of its blocks have come."""

    def missing(self, item: int) -> int:
        """A bit for each block that has not come."""

    def blocks(self, item: int) -> Sequence[tuple[int, bytes]] | None:
        """Indexes and bodies: none if the item is not held, and None while it is being loaded."""


def low_bits(count: int) -> int:
    return (1 << max(count, 0)) - 1


def set_bits(bits: int) -> Iterator[int]:
    """Their places, the lowest first."""
    while bits:
        lowest = bits & -bits
        bits ^= lowest
        yield lowest.bit_length() - 1
