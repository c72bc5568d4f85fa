"""The messages that say what a mesh carries, and who has and who wants which part of it.

An `attempt` numbers one sending of files or one run of a stream. Its items are chunks or segments.
"""

from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from overlayd.config.host.mesh_streams import MAX_ARCHIVE_BYTES
from overlayd.wire.fields import Label, Remark, Serial
from overlayd.wire.message_type import MessageType

MAX_WISHES = 40
# How many items a bitmap covers.
WINDOW = 1024

Item = Annotated[int, Field(strict=True, ge=0, lt=2**33)]
Word = Annotated[int, Field(strict=True, ge=0, lt=2**32)]
Phase = Literal["open", "paused", "over"]
Status = Literal["declined", "checking", "receiving", "unpacking", "done", "failed", "closed"]
# Its number, the item, and a bit for each of the item's blocks that is wanted.
Wish = tuple[Word, Item, Word]


class Shipment(NamedTuple):
    """Source to receiver: the archive that the mesh carries."""

    mesh: Label
    attempt: Serial
    digest: Annotated[bytes, Field(strict=True, min_length=32, max_length=32)]
    size: Annotated[int, Field(strict=True, ge=1, le=MAX_ARCHIVE_BYTES)]
    phase: Phase


class Receipt(NamedTuple):
    """Receiver to source: how many chunks it has, the first that it lacks, and the one after its last."""

    mesh: Label
    attempt: Serial
    status: Status
    held: Item
    base: Item
    reach: Item
    reason: Remark


class Broadcast(NamedTuple):
    """Source to receiver: the run of the stream that the mesh carries."""

    mesh: Label
    attempt: Serial
    latency: Annotated[float, Field(strict=True, gt=0, le=10)]


class Wants(NamedTuple):
    """To an in-neighbour: what to send, and that news of the items `below` this one is welcome."""

    mesh: Label
    attempt: Serial
    below: Item
    wishes: Annotated[tuple[Wish, ...], Field(max_length=MAX_WISHES)]


class Holds(NamedTuple):
    """To an out-neighbour: all items before `base`, and those from there on whose bit is set."""

    mesh: Label
    attempt: Serial
    base: Item
    bitmap: Annotated[bytes, Field(strict=True, max_length=WINDOW // 8)]


TransferMessage = Shipment | Receipt | Broadcast | Wants | Holds
TRANSFER_TYPES: dict[type[TransferMessage], MessageType] = {
    Shipment: MessageType(112, 1),
    Receipt: MessageType(113, 1),
    Broadcast: MessageType(114, 1),
    Wants: MessageType(115, 1),
    Holds: MessageType(116, 1),
}
