"""What a host is told when it starts."""

from dataclasses import dataclass, field

from overlayd.cluster.planner import CoordinatorConfig
from overlayd.config.address import Endpoint
from overlayd.config.host.streams import DEFAULT_CHILDREN
from overlayd.session.crypto import Keys
from overlayd.session.peer import Address


@dataclass(frozen=True)
class HostSettings:
    """A host with nobody to `join` is the coordinator. Rates are in bit/s."""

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
    coordinator_config: CoordinatorConfig = field(default_factory=CoordinatorConfig)
