"""What a host publishes and subscribes to, in its config or through its API."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from overlayd.config.base import Section, one_or_more
from overlayd.config.degradation import MaxDegradation, MaxDelay
from overlayd.config.errors import Problem
from overlayd.config.quantities import Capacity, Duration, Rate, between, rate_range_problems
from overlayd.config.udp_address import UdpAddress, UdpInputAddress, UdpOutputAddress
from overlayd.config.utility import Weight

MAX_STREAMS = 256
MAX_LAYERS = 8
MAX_CHILDREN = 1000
DEFAULT_CHILDREN = 4
LATENCY_RANGE = (0.01, 10.0)
# Video needs room for a key frame to get through.
DEFAULT_LATENCY = {"datagram": 0.3, "mpegts": 2.0}

StreamFormat = Literal["datagram", "mpegts"]


Latency = Annotated[Duration, between(*LATENCY_RANGE, "{:g} s".format)]
_LAYERS = Field(max_length=MAX_LAYERS)


class Publication(Section):
    """`inputs` has one address for each layer, the most important first."""

    inputs: Annotated[tuple[UdpInputAddress, ...], _LAYERS, BeforeValidator(one_or_more)] = ()
    format: StreamFormat = "datagram"
    latency: Latency | None = None
    max_rate: Capacity | None = None

    def problems(self) -> Iterator[Problem]:
        if self.format == "mpegts" and len(self.inputs) > 1:
            yield Problem(("inputs",), "an mpegts stream has one input; its layers are its kinds of frame")
        elif len({address.binding for address in self.inputs}) < len(self.inputs):
            yield Problem(("inputs",), "each layer needs an address of its own")


class Entitlement(Section):
    """A claim on shared links."""

    weight: Weight = 1.0
    min_rate: Rate = 0.0
    max_rate: Capacity | None = None
    max_delay: MaxDelay | None = None
    max_degradation: MaxDegradation | None = None

    def problems(self) -> Iterator[Problem]:
        return rate_range_problems(self.min_rate, self.max_rate)


class Subscription(Entitlement):
    """`to` has one address for all layers, or one for each. With none, the host only relays."""

    to: Annotated[tuple[UdpOutputAddress, ...], _LAYERS, BeforeValidator(one_or_more)] = ()


def loop_in(publication: Publication, subscription: Subscription) -> bool:
    """Whether a stream's output would come back as its input."""
    return any(_hears(at.binding, to) for at in publication.inputs for to in subscription.to)


def _hears(at: UdpAddress, to: UdpAddress) -> bool:
    if to.endpoint.is_loopback and (
        at.endpoint.is_wildcard or {at.host, to.host} == {"localhost", "127.0.0.1"}
    ):
        return at.port == to.port
    # A group may be carried from one interface to another.
    is_elsewhere = at.localaddr and to.localaddr and at.localaddr != to.localaddr
    return at.endpoint == to.endpoint and not is_elsewhere
