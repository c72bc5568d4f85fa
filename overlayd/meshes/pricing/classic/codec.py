"""Payloads as bytes: a msgpack array of keys and values in turn, cut into parts that each fit a frame."""

from itertools import chain
from typing import Annotated

from pydantic import Field, TypeAdapter, ValidationError

from overlayd.meshes.pricing.classic.rounds import Payload
from overlayd.wire.codec import pack, unpack
from overlayd.wire.errors import Rejected
from overlayd.wire.messages.mesh_classic import MAX_PULSE_PARTS, PULSE_BYTES, Pulse

_read_numbers = TypeAdapter(
    tuple[Annotated[int, Field(strict=True, gt=-(2**60), lt=2**60)], ...]
).validate_python


def split(payload: Payload | None, room: int) -> list[bytes]:
    if not payload:
        return [b""]
    data = pack(tuple(chain.from_iterable(payload.items())))
    if len(data) > room * MAX_PULSE_PARTS:
        raise ValueError("the mesh has too many hosts")
    return [data[start : start + room] for start in range(0, len(data), room)]


def join(parts: dict[int, Pulse]) -> Payload:
    data = b"".join([parts[part].data for part in range(len(parts))])
    if not data:
        return {}
    try:
        numbers = _read_numbers(unpack(data, PULSE_BYTES * MAX_PULSE_PARTS))
    except (Rejected, ValidationError):
        raise ValueError("a neighbour's payload is malformed") from None
    return dict(zip(numbers[::2], numbers[1::2], strict=True))
