"""The messages of the published mesh algorithms. protocol/mesh-classic.md says what their payloads mean."""

from typing import Annotated, NamedTuple

from pydantic import Field

from overlayd.wire.fields import Label, Rate, Serial
from overlayd.wire.message_type import MessageType

MAX_PULSE_PARTS = 32
# For the data and the two names together.
PULSE_BYTES = 900
LAST_EPOCH = 2**48 - 1


class Pulse(NamedTuple):
    """Host to neighbour in a mesh: a part of its payload for one step of a computation."""

    mesh: Label
    sender: Label
    slot: Annotated[int, Field(strict=True, ge=0, le=1)]
    part: Annotated[int, Field(strict=True, ge=0, lt=MAX_PULSE_PARTS)]
    parts: Annotated[int, Field(strict=True, ge=1, le=MAX_PULSE_PARTS)]
    epoch: Annotated[Serial, Field(le=LAST_EPOCH)]
    number: Serial
    busy_at: Serial
    data: Annotated[bytes, Field(strict=True, max_length=PULSE_BYTES)]


class Carries(NamedTuple):
    """Edge's sender to mesh's source: the rate that the computation has given the edge."""

    mesh: Label
    sender: Label
    receiver: Label
    rate: Rate


MeshClassicMessage = Pulse | Carries
MESH_CLASSIC_TYPES: dict[type[MeshClassicMessage], MessageType] = {
    Pulse: MessageType(96, 4),
    Carries: MessageType(97, 3),
}
