"""What the data path needs to know about a kind of stream: how to cut it up, thin it and put it back."""

from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass
from enum import StrEnum
from math import inf
from typing import NamedTuple

MAX_BACKLOG_BYTES = 32 << 20
# What holding a unit costs beyond its payload, so that tiny ones cannot pile up without limit either.
UNIT_COST = 200
MAX_UNIT_BYTES = 65535

# A piece of a stream that is delivered whole or not at all: its number, its kind and its bytes. The
# publisher numbers units consecutively. A kind is 16 bits whose meaning belongs to the format.
Unit = tuple[int, int, bytes]


class Cause(StrEnum):
    """The values of the `cause` label of `overlayd_dropped_datagrams_total`."""

    RATE = "rate"
    OVERFLOW = "overflow"
    LOST = "lost"
    OUTPUT = "output"


@dataclass(slots=True)
class Unusable:
    """Input that was left out, and why and when the latest of it was."""

    size: int = 0
    cause: str = ""
    seen_at: float = -inf
    is_logged: bool = False

    def add(self, size: int, cause: str, now: float) -> None:
        self.size, self.cause, self.seen_at = self.size + size, cause, now


class Slicer(ABC):
    """At the publisher: turns input into the kinds and bytes of units."""

    # When `flush` should be called, if no more input comes before.
    deadline = inf

    def __init__(self) -> None:
        self.unusable = Unusable()
        # How much of the units' bytes did not come from the input.
        self.added_bytes = 0

    @abstractmethod
    def feed(self, layer: int, data: bytes, now: float) -> list[tuple[int, bytes]]: ...

    def write(self, data: bytes, now: float) -> list[tuple[int, bytes]]:
        """Takes bytes from a pipe, which unlike a datagram may end anywhere."""
        return self.feed(0, data, now)

    def flush(self, now: float = inf) -> list[tuple[int, bytes]]:
        """Whatever is not to be held back beyond this time."""
        return []


class Backlog(ABC):
    """The units that wait for one flow. They leave in order, or are dropped; none waits beyond `latency`."""

    # Whether units may pass it by while it is empty, since it would learn nothing from them.
    may_be_skipped = False

    def __init__(self, latency: float) -> None:
        self.latency = latency
        # Counted with UNIT_COST; 0 means empty.
        self.size = 0
        # How long the unit that left last had waited.
        self.waited = 0.0
        # Units, by cause and by the name of their layer.
        self.drops: Counter[tuple[Cause, str]] = Counter()

    def hurry(self, patience: float) -> None:  # noqa: B027
        """Lets units wait only this long for their turn, if the format allows."""

    @abstractmethod
    def push(self, units: list[Unit], now: float) -> None: ...

    @abstractmethod
    def pop(self, now: float, bytes_per_second: float) -> Unit | None:
        """The next unit that is still worth sending, at a rate above zero."""

    @abstractmethod
    def expire(self, now: float) -> None:
        """Drops what has waited too long, while nothing can be sent."""

    def is_worth_repairing(self, kind: int, now: float) -> bool:
        """False if sending such a unit again would push out a more important one."""
        return True


class Splicer(ABC):
    """At a subscriber: turns the units that arrive, in order, into layers and output datagrams."""

    # When `feed` should be called, even with no units.
    deadline = inf

    @abstractmethod
    def feed(self, units: list[Unit], now: float) -> list[tuple[int, bytes]]: ...


class Format(NamedTuple):
    slicer: type[Slicer]
    backlog: type[Backlog]
    splicer: type[Splicer]
