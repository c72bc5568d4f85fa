"""The settings of one host."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
)

from overlayd.config.address import Endpoint, parse_endpoint
from overlayd.config.base import FORMAT_VERSION, NO, YES, Section, Version, is_null, one_or_more
from overlayd.config.errors import Problem, quote
from overlayd.config.host.controller import BARRIER_IS_SIMULATED, ControlSettings, Discovery
from overlayd.config.host.mesh_streams import MAX_MESH_STREAMS, MeshStream
from overlayd.config.host.streams import (
    DEFAULT_CHILDREN,
    MAX_CHILDREN,
    MAX_STREAMS,
    Publication,
    Subscription,
    loop_in,
)
from overlayd.config.host.topics import MAX_SOURCED_TOPICS, TopicConfig
from overlayd.config.names import Name
from overlayd.config.paths import FilePath
from overlayd.config.quantities import Capacity, whole_number
from overlayd.config.scenario.topics import Cpu
from overlayd.config.udp_address import UdpAddress

DEFAULT_PORT = 7400
DEFAULT_HTTP_PORT = 7401
MAX_JOIN_ADDRESSES = 64

PATH_KEYS = ("key_file", "token_file", "state_dir", "receive_dir", "scenario")
COORDINATOR_KEYS = ("scenario", "test_traffic", "trees", "discover", "control")

Transport = Literal["udp", "tcp"]

_OFF = "off"
_DEFAULT_HTTP = Endpoint("127.0.0.1", DEFAULT_HTTP_PORT)
# A `no` for one of these would otherwise name a host or a file.
_OPTIONAL_KEYS = ("advertise", "join", *PATH_KEYS)
_KEY_AS_TOKEN = "a token travels unencrypted, so it must not be the overlay's key"


def _word(value: object) -> str:
    """A list of one word counts too, since that is what a variable or a flag makes of `join`."""
    value = value[0] if isinstance(value, list) and len(value) == 1 else value
    return str(value).strip().lower() if isinstance(value, str | bool) else ""


def _endpoint(value: object, default_port: int = DEFAULT_PORT) -> Endpoint:
    if isinstance(value, Endpoint):
        return value
    if not isinstance(value, str) or _word(value) in YES | NO:
        raise ValueError(f"expected an address such as 192.0.2.1:7400 or '[::1]:7400', not {quote(value)}")
    return parse_endpoint(value, default_port)


def http_endpoint(value: object) -> Endpoint | None:
    if _word(value) in NO | {"n", "0"}:
        return None
    if _word(value) in YES | {"y"}:
        return _DEFAULT_HTTP
    if isinstance(value, str):
        value = value.strip().removeprefix("http://").removesuffix("/")
    return _endpoint(value, DEFAULT_HTTP_PORT)


def _advertised_endpoint(value: object, info: ValidationInfo) -> Endpoint:
    return _endpoint(value, info.data["listen"].port if "listen" in info.data else DEFAULT_PORT)


def _dialable(endpoint: Endpoint) -> Endpoint:
    if endpoint.is_wildcard or endpoint.port == 0:
        raise ValueError(f"nobody can dial {endpoint}; give an address and port that other hosts can reach")
    return endpoint


def _level(value: object) -> object:
    return {"warn": "warning"}.get(value.lower(), value.lower()) if isinstance(value, str) else value


def _discovery(value: object) -> object:
    return "all" if _word(value) in YES else _OFF if _word(value) in NO else value


_AS_TEXT = PlainSerializer(str, return_type=str, when_used="unless-none")
_Listened = Annotated[Endpoint, PlainValidator(_endpoint), _AS_TEXT]
_Dialled = Annotated[Endpoint, PlainValidator(_endpoint), AfterValidator(_dialable), _AS_TEXT]
_Advertised = Annotated[Endpoint, PlainValidator(_advertised_endpoint), AfterValidator(_dialable), _AS_TEXT]
_Children = Annotated[int, whole_number(0, MAX_CHILDREN, f"a whole number from 0 to {MAX_CHILDREN}")]
_Http = Annotated[Endpoint | None, PlainValidator(http_endpoint), _AS_TEXT]


class HostConfig(Section):
    """A host with no `join` is the coordinator."""

    version: Version = FORMAT_VERSION
    name: Name
    listen: _Listened = Endpoint("127.0.0.1", DEFAULT_PORT)
    advertise: _Advertised | None = None
    http: _Http = _DEFAULT_HTTP
    key_file: FilePath | None = None
    token_file: FilePath | None = None
    state_dir: FilePath | None = None
    receive_dir: FilePath | None = None
    join: Annotated[
        tuple[_Dialled, ...], Field(max_length=MAX_JOIN_ADDRESSES), BeforeValidator(one_or_more)
    ] = ()
    transport: Transport = "udp"
    uplink: Capacity | None = None
    downlink: Capacity | None = None
    cpu: Cpu | None = None
    publish: dict[Name, Publication] = Field(default_factory=dict, max_length=MAX_STREAMS)
    subscribe: dict[Name, Subscription] = Field(default_factory=dict, max_length=MAX_STREAMS)
    mesh_streams: dict[Name, MeshStream] = Field(default_factory=dict, max_length=MAX_MESH_STREAMS)
    topics: dict[Name, TopicConfig] = Field(default_factory=dict, max_length=MAX_SOURCED_TOPICS)
    max_children: _Children = DEFAULT_CHILDREN
    scenario: FilePath | None = None
    test_traffic: bool = False
    trees: Literal["adaptive", "nearest"] = "adaptive"
    discover: Annotated[Discovery, BeforeValidator(_discovery)] = "streams"
    control: ControlSettings = ControlSettings()
    log_format: Literal["plain", "json"] = "plain"
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(_level)] = "info"

    def relative_to(self, folder: Path) -> Self:
        """The same config, with its relative paths starting at `folder`."""
        paths = {key: getattr(self, key) for key in PATH_KEYS}
        moved = {key: folder / path for key, path in paths.items() if path is not None}
        topics = {name: topic.relative_to(folder) for name, topic in self.topics.items()}
        return self.model_copy(update={**moved, "topics": topics})

    @classmethod
    def prepare(cls, given: dict[str, Any]) -> dict[str, Any]:
        given = given | {key: None for key in _OPTIONAL_KEYS if _word(given.get(key)) in NO}
        if not is_null(given.get("key_file")) and is_null(given.get("listen")):
            given = given | {"listen": Endpoint("0.0.0.0", DEFAULT_PORT)}
        # Elsewhere no value means the default; for `http` it means no server.
        return given | {"http": _OFF} if "http" in given and is_null(given["http"]) else given

    def problems(self) -> Iterator[Problem]:
        if self.key_file is None and not self.listen.is_loopback:
            yield Problem(
                ("listen",),
                f"{self.listen} is beyond loopback, which needs a key; "
                "run `overlayd keygen > overlay.key` and set `key_file: overlay.key` on every host",
            )
        elif self.key_file is None and not all(address.is_loopback for address in self.join):
            yield Problem(("join",), "joining beyond loopback needs the overlay's key; set `key_file`")
        elif self.key_file is None and self.advertise is not None and not self.advertise.is_loopback:
            yield Problem(("advertise",), "being dialled from beyond loopback needs a key; set `key_file`")
        if self.control.algorithm == "barrier":
            yield Problem(("control", "algorithm"), BARRIER_IS_SIMULATED)
        if self.http == self.listen and self.listen.port:
            yield Problem(("http",), f"{self.http} is also the listen address; give each its own port")
        if self.token_file is not None and self.token_file == self.key_file:
            yield Problem(("token_file",), _KEY_AS_TOKEN)
        yield from self._topic_problems()
        if self.join:
            cause = "only the coordinator takes this key, and a host with 'join' is not the coordinator"
            for key in COORDINATOR_KEYS:
                if getattr(self, key) != HostConfig.model_fields[key].default:
                    yield Problem((key,), cause)
        inputs = [(("publish", name, "inputs"), at) for name, it in self.publish.items() for at in it.inputs]
        inputs += [
            (("mesh_streams", name, "input"), it.input) for name, it in self.mesh_streams.items() if it.input
        ]
        takers: dict[UdpAddress, tuple[str, str, str]] = {}
        for place, address in inputs:
            if (other := takers.setdefault(address.binding, place)) != place:
                yield Problem(place, f"{address} is also an input of {quote(other[1])}")
        for name, subscription in self.subscribe.items():
            if name in self.publish and loop_in(self.publish[name], subscription):
                yield Problem(("subscribe", name, "to"), "this is the stream's own input, which makes a loop")

    def _topic_problems(self) -> Iterator[Problem]:
        if self.topics and self.http is None:
            yield Problem(("topics",), "producers publish over HTTP, and `http` is off")
        for name, topic in self.topics.items():
            for class_name, entry in topic.classes.items():
                place = "topics", name, "classes", class_name, "token_file"
                if entry.token_file is not None and entry.token_file == self.key_file:
                    yield Problem(place, _KEY_AS_TOKEN)
                elif entry.token_file is not None and entry.token_file == self.token_file:
                    yield Problem(place, "this host's own token would let the class's consumers change it")
