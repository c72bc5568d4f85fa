"""The messages of route discovery. protocol/messages.md says what each one means."""

from ipaddress import ip_address
from typing import Annotated, NamedTuple

from pydantic import AfterValidator, Field

from overlayd.wire.fields import HostAddress, Label

MAX_HOP_LIMIT = 32
# This many IPv6 addresses fit a frame.
MAX_ROUTERS = 40
PROBE_NUMBER_BYTES = 4


def _whole_address(packed: bytes) -> bytes:
    ip_address(packed)
    return packed


HopLimit = Annotated[int, Field(strict=True, ge=1, le=MAX_HOP_LIMIT)]
PackedAddress = Annotated[
    bytes, Field(strict=True, min_length=4, max_length=16), AfterValidator(_whole_address)
]


class Route(NamedTuple):
    """Member to coordinator: the routers that answer on the way to a host that I send to."""

    host: Label
    address: HostAddress | None
    routers: Annotated[tuple[tuple[HopLimit, PackedAddress], ...], Field(max_length=MAX_ROUTERS)]


class Reached(NamedTuple):
    """Flow receiver to sender: this hop probe has come all the way."""

    number: Annotated[int, Field(strict=True, ge=0, lt=1 << 8 * PROBE_NUMBER_BYTES)]
