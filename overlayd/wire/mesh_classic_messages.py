"""The one message of the published mesh algorithms. protocol/mesh-classic.md says what its notes mean."""

from typing import Annotated, NamedTuple

from pydantic import Field

from overlayd.wire.fields import Label, Serial
from overlayd.wire.kinds import Kind

MAX_PULSE_PARTS = 32
# For the data and the two names together.
PULSE_BYTES = 900


class Pulse(NamedTuple):
    """Host to neighbour in a mesh: a part of its note for one step of a computation."""

    mesh: Label
    sender: Label
    slot: Annotated[int, Field(strict=True, ge=0, le=1)]
    part: Annotated[int, Field(strict=True, ge=0, lt=MAX_PULSE_PARTS)]
    parts: Annotated[int, Field(strict=True, ge=1, le=MAX_PULSE_PARTS)]
    epoch: Annotated[Serial, Field(lt=2**48)]
    number: Serial
    busy_at: Serial
    data: Annotated[bytes, Field(strict=True, max_length=PULSE_BYTES)]


MeshClassicMessage = Pulse
MESH_CLASSIC_KINDS: dict[type[MeshClassicMessage], Kind] = {Pulse: Kind(96, 4)}
