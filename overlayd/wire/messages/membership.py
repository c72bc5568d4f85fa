"""The messages between members and the coordinator, and the greeting that opens a session."""

from typing import Annotated, NamedTuple

from pydantic import Field

from overlayd.wire.fields import (
    Count,
    Flag,
    HostAddress,
    Label,
    Nonce,
    Port,
    PositiveRate,
    Rate,
    Seconds,
    Serial,
    Worth,
)

MAX_PARTS = 8192
PART_BYTES = 900

PartNumber = Annotated[int, Field(strict=True, ge=0, lt=MAX_PARTS)]
PartCount = Annotated[int, Field(strict=True, ge=1, le=MAX_PARTS)]
PartData = Annotated[bytes, Field(strict=True, max_length=PART_BYTES)]


class Greeting(NamedTuple):
    """One step of the handshake that opens a session."""

    name: Label
    to: Label | None
    nonce: Nonce
    echo: Nonce | None
    final: Flag
    coordinator: Flag
    name_taken: Flag = False


class Join(NamedTuple):
    """Member to coordinator: where I listen, my own limits, and the scenario time as I know it."""

    host: HostAddress | None
    port: Port
    uplink: PositiveRate | None
    downlink: PositiveRate | None
    clock: Seconds | None
    has_streams: Flag = False
    children: Count = 0
    comeback: Serial = 0
    has_share: Flag = False


class SharePart(NamedTuple):
    """Coordinator to member: one piece of the member's encoded share."""

    part: PartNumber
    parts: PartCount
    version: Serial
    data: PartData


class Adopted(NamedTuple):
    """Member to coordinator: this version of my share is in force."""

    version: Serial


class Suspicion(NamedTuple):
    """Member to coordinator: whether a host that I work with has gone silent."""

    host: Label
    silent: Flag


class Clock(NamedTuple):
    """Coordinator to member: how long the scenario has been running."""

    elapsed: Seconds


class ProfilePart(NamedTuple):
    """Member to coordinator: one piece of the member's encoded profile."""

    part: PartNumber
    parts: PartCount
    version: Serial
    data: PartData


class Measure(NamedTuple):
    """Coordinator to member: find the round trip to a possible parent."""

    host: Label
    round: Serial
    address: HostAddress | None
    port: Port


class Distance(NamedTuple):
    """Member to coordinator: the round trip to a host that has answered."""

    host: Label
    round: Serial
    round_trip: Seconds


class Fed(NamedTuple):
    """Member to coordinator: the host from which I now take a stream."""

    stream: Label
    sender: Label


class Usage(NamedTuple):
    """Member to coordinator: what a stream's flow uses, and what it pays its links and its parent."""

    flow: Label
    rate: Rate
    price: Worth
    relay_price: Worth
    uplink: Rate = 0.0


class AskOverview(NamedTuple):
    """Member to coordinator: someone here wants to see the whole overlay."""

    number: Serial


class AskDigest(NamedTuple):
    """Coordinator to member: report your flows and links."""

    round: Serial


class DigestPart(NamedTuple):
    """Member to coordinator: one piece of the member's encoded digest."""

    part: PartNumber
    parts: PartCount
    version: Serial
    data: PartData


class OverviewPart(NamedTuple):
    """Coordinator to member: one piece of the encoded overview."""

    part: PartNumber
    parts: PartCount
    version: Serial
    data: PartData
