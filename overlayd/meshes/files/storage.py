"""Where chunks are kept. Every call returns at once, and its outcome appears in `outcomes` later."""

from collections import deque
from collections.abc import Mapping
from typing import NamedTuple, Protocol


class Opened(NamedTuple):
    """A bit for each chunk that is there and sound, the lowest bit of a byte first."""

    held: bytes


class Loaded(NamedTuple):
    """No `data` if the chunk has turned out to be damaged."""

    chunk: int
    data: bytes | None


class Checked(NamedTuple):
    chunk: int
    is_sound: bool


class Staged(NamedTuple):
    """The files are ready, and wait for `install`. The `names` are those at the archive's top."""

    names: frozenset[bytes]


class Unpacked(NamedTuple):
    """If any chunks were `damaged`, nothing has been put in place."""

    damaged: tuple[int, ...] = ()


class Failed(NamedTuple):
    reason: str


Outcome = Opened | Loaded | Checked | Staged | Unpacked | Failed


class Origin(Protocol):
    """All that a source needs."""

    outcomes: deque[Outcome]

    def load(self, chunk: int) -> None: ...


class Store(Origin, Protocol):
    """It begins with `Opened` or `Failed`."""

    @property
    def is_behind(self) -> bool:
        """Whether so much waits to be written that nothing should be added."""

    def write(self, chunk: int, blocks: Mapping[int, bytes], is_last: bool) -> None:
        """`blocks` are by their place in the chunk. The last of them has it `Checked`."""

    def unpack(self) -> None:
        """Every chunk has been written, so the whole can be checked."""

    def install(self) -> None:
        """No other transfer holds the names, so the files may be put in place: all of them, or none."""

    def close(self, is_discarded: bool) -> None: ...
