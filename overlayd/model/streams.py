"""What a host publishes and subscribes to, in its config or through its API."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, model_validator

from overlayd.model.address import Endpoint, parse_endpoint
from overlayd.model.degradation import MaxDegradation, MaxDelay
from overlayd.model.errors import Problem, quote, refuse
from overlayd.model.quantities import Capacity, Duration, Rate, between, format_rate
from overlayd.model.section import Section
from overlayd.model.utility import Weight

MAX_STREAMS = 256
MAX_LAYERS = 8
MAX_CHILDREN = 1000
DEFAULT_CHILDREN = 4
LATENCY_RANGE = (0.01, 10.0)
# Video needs room for a key frame to get through.
DEFAULT_LATENCY = {"datagram": 0.3, "mpegts": 2.0}

StreamFormat = Literal["datagram", "mpegts"]
_SCHEME = "udp://"


def _udp_endpoint(value: object) -> Endpoint:
    if isinstance(value, Endpoint):
        return value
    if not isinstance(value, str) or ("://" in value and not value.strip().lower().startswith(_SCHEME)):
        raise ValueError(f"expected an address such as udp://127.0.0.1:5000, not {quote(value)}")
    if "?" in value:
        raise ValueError(f"{quote(value)} has options, which belong to the program at the other end")
    endpoint = parse_endpoint(value.rpartition("://")[2].strip().removesuffix("/"))
    if not endpoint.port:
        raise ValueError(f"{quote(value)} needs a port other than 0")
    return endpoint


def one_or_more(value: object) -> object:
    return [value] if isinstance(value, str | Endpoint) else value


Udp = Annotated[Endpoint, PlainValidator(_udp_endpoint), PlainSerializer(lambda at: f"{_SCHEME}{at}", str)]
Latency = Annotated[Duration, between(*LATENCY_RANGE, "{:g} s".format)]
_Layers = Annotated[tuple[Udp, ...], Field(max_length=MAX_LAYERS), BeforeValidator(one_or_more)]


class Publication(Section):
    """`inputs` has one address for each layer, the most important first."""

    inputs: _Layers = ()
    format: StreamFormat = "datagram"
    latency: Latency | None = None
    max_rate: Capacity | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.format == "mpegts" and len(self.inputs) > 1:
            refuse(
                [Problem(("inputs",), "an mpegts stream has one input; its layers are its kinds of frame")]
            )
        if len(set(self.inputs)) < len(self.inputs):
            refuse([Problem(("inputs",), "each layer needs an address of its own")])
        return self


class Entitlement(Section):
    """A claim on shared links."""

    weight: Weight = 1.0
    min_rate: Rate = 0.0
    max_rate: Capacity | None = None
    max_delay: MaxDelay | None = None
    max_degradation: MaxDegradation | None = None

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        if self.max_rate is not None and self.min_rate > self.max_rate:
            least, most = format_rate(self.min_rate), format_rate(self.max_rate)
            refuse([Problem(("min_rate",), f"{least} is above max_rate, {most}")])
        return self


class Subscription(Entitlement):
    """`to` has one address for all layers, or one for each. With none, the host only relays."""

    to: _Layers = ()

    @model_validator(mode="after")
    def _check_outputs(self) -> Self:
        refuse(Problem(("to",), f"nothing can be sent to {at}") for at in self.to if at.is_wildcard)
        return self


def loop_in(publication: Publication, subscription: Subscription) -> bool:
    """Whether a stream's output would come back as its input."""
    return any(
        to.port == at.port and (to.host == at.host or (to.is_loopback and _hears_loopback(at, to)))
        for at in publication.inputs
        for to in subscription.to
    )


def _hears_loopback(at: Endpoint, to: Endpoint) -> bool:
    return at.is_wildcard or {at.host, to.host} == {"localhost", "127.0.0.1"}
