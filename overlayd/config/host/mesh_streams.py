"""What is sent over meshes: a stream in a config or through the API, and a request to send files."""

import re
from collections.abc import Iterator
from typing import Annotated

from pydantic import BeforeValidator

from overlayd.config.base import Section
from overlayd.config.errors import Problem, quote
from overlayd.config.host.streams import Latency
from overlayd.config.names import Name
from overlayd.config.quantities import Capacity, whole_number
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

    def problems(self) -> Iterator[Problem]:
        if (self.input is None) == (self.to is None):
            yield Problem((), "give either `input`, at the source, or `to`, at a receiver")
        elif self.to is not None:
            given = [key for key in ("rate", "latency") if getattr(self, key) is not None]
            yield from (Problem((key,), "only the source, which has `input`, sets this") for key in given)


def _digest(value: object) -> str:
    if not isinstance(value, str) or not re.fullmatch(r"[0-9a-fA-F]{64}", value):
        raise ValueError(f"expected a SHA-256 in hex, not {quote(value)}")
    return value


class SendRequest(Section):
    """With no `mesh`, one is offered for the purpose."""

    digest: Annotated[str, BeforeValidator(_digest)]
    size: Annotated[int, whole_number(1, MAX_ARCHIVE_BYTES, f"from 1 to {MAX_ARCHIVE_BYTES:,} bytes", 20)]
    mesh: Name | None = None
    weight: Weight = 1.0
