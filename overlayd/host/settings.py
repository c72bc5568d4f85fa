"""What a host is told when it starts."""

from dataclasses import dataclass, field

from overlayd.membership.coordinator import Charter
from overlayd.model.address import Endpoint
from overlayd.model.streams import DEFAULT_CHILDREN
from overlayd.wire.peer import Address
from overlayd.wire.seal import Keys


@dataclass(frozen=True)
class HostSettings:
    """A host with nobody to `join` is the coordinator, and runs the `charter`. Rates are in bit/s."""

    name: str
    keys: Keys
    # Where others should dial. With no host, the coordinator passes on the address that it sees.
    advertised_host: str | None
    advertised_port: int
    join: tuple[Address, ...] = ()
    tcp: bool = False
    uplink: float | None = None
    downlink: float | None = None
    max_children: int = DEFAULT_CHILDREN
    http: Endpoint | None = None
    charter: Charter = field(default_factory=Charter)
