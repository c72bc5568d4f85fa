"""How a kind of traffic plugs into a host. Nothing here has a socket or a clock."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Any, Generic, TypeVar

from overlayd.cluster.member import Member
from overlayd.cluster.planner import Planner
from overlayd.host.settings import HostSettings
from overlayd.measurement.measurer import MeasuredFlow, Measurer
from overlayd.measurement.routes.tracer import Tracer
from overlayd.pricing.controller import Controller
from overlayd.pricing.role import Role
from overlayd.session.exchange import Exchange
from overlayd.transport.transport import Carrier, Transport
from overlayd.wire.digest import Digest, Overview
from overlayd.wire.message_type import MessageType
from overlayd.wire.share import Share


@dataclass(frozen=True)
class Ports:
    """The mechanisms that all kinds share."""

    exchange: Exchange
    member: Member
    controller: Controller
    transport: Transport
    measurer: Measurer
    tracer: Tracer


class Part:
    """One kind at one host. The methods are in the order in which a host calls them."""

    # The types of message that `receive` takes. Those of pricing go straight to the `roles`.
    messages: Collection[type] = ()

    def __init__(self, ports: Ports) -> None:
        self.ports = ports

    @property
    def is_idle(self) -> bool:
        """Whether the host may skip `act`, `after_send` and `deadline`. Most hosts carry few kinds."""
        return False

    @property
    def deadline(self) -> float:
        """When the host must call `act` again, at the latest."""
        return inf

    @property
    def is_behind(self) -> bool:
        """Whether more data is due than one turn has taken, so that the driver should set no timer."""
        return False

    @property
    def slack(self) -> float:
        """For how many seconds after a turn its datagrams and its deadline may be left waiting."""
        return 0.0

    @property
    def is_needed(self) -> bool:
        """Whether other hosts would lose data if this one stopped now."""
        return False

    def configure(self, settings: HostSettings) -> None:
        """At the start, and after each reload."""

    def roles(self, share: Share) -> Iterable[Role]:
        """The pricing roles that a new share gives it, other than owning flows."""
        return ()

    def adopt(self, share: Share) -> Iterable[Carrier]:
        """Takes up the share's data flows, and returns what carries them."""
        return ()

    def measured_flows(self, share: Share) -> Mapping[str, MeasuredFlow]:
        """The flows of its `roles` whose data shows what their links can take."""
        return {}

    def receive(self, sender: str, message: Any) -> None:
        """Nothing in the message is trusted beyond its types."""

    def recheck(self) -> None:
        """A host has gone silent or come back."""

    def act(self) -> None:
        """Passes enacted rates and data to the transport, and takes what has arrived."""

    def after_send(self) -> None:
        """Does work that should not hold up the host's datagrams."""

    def leave(self) -> float:
        """The host is stopping. Returns how long it should keep its roles."""
        return 0.0


_Part = TypeVar("_Part", bound=Part)
# Replaces each priced link by the links that it stands for.
ExpandLinks = Callable[[Iterable[str]], list[str]]


class Status(Generic[_Part]):
    """What a kind adds to the views of a host and of the overlay.

    A kind annotates `state` and `view` with records of its own, which have the sections that it adds.
    """

    def utility(self, part: _Part) -> float:
        """What the host's traffic of this kind is worth, beyond its flows."""
        return 0.0

    def add_state(self, part: _Part, state: Any) -> None:
        """Adds to the host's `/v1/state`."""

    def add_digest(self, part: _Part, digest: Digest) -> None:
        """Adds to what the host reports to the coordinator."""

    def add_overview(self, overview: Overview, expand: ExpandLinks, view: Any) -> None:
        """Adds to `/v1/overview`."""

    def add_limits(self, view: Any) -> None:
        """Says what limits each entry of its sections of `/v1/overview`."""


@dataclass(frozen=True)
class TrafficKind:
    name: str
    part: Callable[[Ports], Part]
    planner: type[Planner]
    status: Status[Any] = field(default_factory=Status)
    # Types of message that the released protocol lacks.
    messages: Mapping[Any, MessageType] = field(default_factory=dict)
    # Its `runtime.service.Service`, as "module:class". Only a daemon imports it.
    service: str | None = None
