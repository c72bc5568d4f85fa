"""What is sent over meshes: a stream in a config or through the API, and a request to send files."""

import re
from typing import Annotated, Self

from pydantic import BeforeValidator, model_validator

from overlayd.config.base import Section
from overlayd.config.errors import Problem, quote, refuse
from overlayd.config.host.streams import Latency
from overlayd.config.names import Name
from overlayd.config.quantities import Capacity
from overlayd.config.udp_address import UdpInputAddress, UdpOutputAddress
from overlayd.config.utility import Weight

MAX_MESH_STREAMS = 16
DEFAULT_MESH_LATENCY = 2.0
MAX_ARCHIVE_BYTES = 1 << 42


class MeshStream(Section):
    """A source has an `input`, and a `rate` unless the mesh is a scenario's. A receiver has `to`."""

    input: UdpInputAddress | None = None
    rate: Capacity | None = None
    latency: Latency | None = None
    to: UdpOutputAddress | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.input is None) == (self.to is None):
            refuse([Problem((), "give either `input`, at the source, or `to`, at a receiver")])
        if self.to is not None:
            given = [key for key in ("rate", "latency") if getattr(self, key) is not None]
            refuse(Problem((key,), "only the source, which has `input`, sets this") for key in given)
        return self


def _digest(value: object) -> str:
    if not isinstance(value, str) or not re.fullmatch(r"[0-9a-fA-F]{64}", value):
        raise ValueError(f"expected a SHA-256 in hex, not {quote(value)}")
    return value


def _size(value: object) -> int:
    if not re.fullmatch(r"[0-9]{1,20}", str(value)) or not 0 < int(str(value)) <= MAX_ARCHIVE_BYTES:
        raise ValueError(f"expected from 1 to {MAX_ARCHIVE_BYTES:,} bytes, not {quote(value)}")
    return int(str(value))


class SendRequest(Section):
    """With no `mesh`, one is offered for the purpose."""

    digest: Annotated[str, BeforeValidator(_digest)]
    size: Annotated[int, BeforeValidator(_size)]
    mesh: Name | None = None
    weight: Weight = 1.0
