"""Where a stream enters or leaves a host, as ffmpeg and VLC spell it."""

import re
from typing import Annotated, Any, NamedTuple

from pydantic import PlainSerializer, PlainValidator

from overlayd.config.address import Endpoint, ip_address_in, parse_endpoint, split_zone
from overlayd.config.errors import quote, suggestion

# Linux's default for one socket, `net.ipv4.igmp_max_msf`.
MAX_SOURCES = 10

_SCHEME = "udp://"
_OPTIONS = ("localaddr", "sources", "block", "ttl")
_VLC_PORT = 1234


class UdpAddress(NamedTuple):
    """An input has no use for `ttl`, nor an output for `sources` and `block`: one text serves both ends."""

    host: str
    port: int
    localaddr: str | None = None
    sources: tuple[str, ...] = ()
    block: tuple[str, ...] = ()
    ttl: int | None = None

    def __str__(self) -> str:
        values = (",".join(value) or None if isinstance(value, tuple) else value for value in self[2:])
        options = [f"{key}={value}" for key, value in zip(_OPTIONS, values, strict=True) if value is not None]
        return f"{self.endpoint}?{'&'.join(options)}".removesuffix("?")

    @property
    def endpoint(self) -> Endpoint:
        return Endpoint(self.host, self.port)

    @property
    def binding(self) -> "UdpAddress":
        """As much of an input as its socket depends on. Inputs that are equal in this are one."""
        if self.endpoint.is_multicast:
            return self._replace(block=(), ttl=None)
        return UdpAddress(self.localaddr or self.host, self.port)


def _parse(value: object) -> UdpAddress:
    if isinstance(value, UdpAddress | Endpoint):
        return UdpAddress(*value)
    if not isinstance(value, str) or ("://" in value and not value.strip().lower().startswith(_SCHEME)):
        is_rtp = str(value).strip().lower().startswith("rtp://")
        hint = "; RTP travels in UDP, so write udp:// in place of rtp://" if is_rtp else ""
        raise ValueError(f"expected an address such as udp://127.0.0.1:5000, not {quote(value)}{hint}")
    place, _, query = value.rpartition("://")[2].strip().partition("?")
    sender, at, place = place.removesuffix("/").rpartition("@")
    options = _options(query.split("&") + ([f"sources={sender}"] if sender else []))
    named = [
        *options.get("sources", ()),
        *options.get("block", ()),
        *filter(None, [options.get("localaddr")]),
    ]
    if re.fullmatch(r"(:[^:]*)?", place) and (place or at):
        place = ("[::]" if any(":" in host for host in named) else "0.0.0.0") + place
    address = UdpAddress(*parse_endpoint(place, _VLC_PORT if at else None), **options)
    if not address.port:
        raise ValueError(f"{quote(value)} needs a port other than 0")
    if address.sources and address.block:
        raise ValueError(f"{quote(value)} has both `sources` and `block`; give one of them")
    if ip_address_in(address.host) is not None:
        is_dual_stack = address.host == "::"
        if any((":" in host) != (":" in address.host) for host in named) and not is_dual_stack:
            raise ValueError(f"{quote(value)} mixes IPv4 and IPv6")
        if address.ttl == 0 and not address.endpoint.is_multicast:
            raise ValueError(f"{quote(value)} has a ttl of 0, which only a multicast group can have")
    return address


def _options(pairs: list[str]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for key, _, text in (pair.partition("=") for pair in pairs if pair):
        if key not in _OPTIONS:
            hint = suggestion(key, _OPTIONS, 0.7) or "; remove it, or give it to the program at the other end"
            raise ValueError(f"{quote(key)} is none of the options {', '.join(_OPTIONS)}{hint}")
        if key in options:
            raise ValueError(f"the option {key} is given twice")
        if key == "ttl":
            if not re.fullmatch(r"[0-9]{1,3}", text) or int(text) > 255:
                raise ValueError(f"ttl takes a number from 0 to 255, not {quote(text)}")
            options[key] = int(text)
        elif key == "localaddr":
            options[key] = _host(key, text)
        else:
            options[key] = tuple(dict.fromkeys(_sender(key, entry) for entry in text.split(",")))
            if len(options[key]) > MAX_SOURCES:
                raise ValueError(f"{key} has more addresses than the limit of {MAX_SOURCES}")
    return options


def _host(key: str, text: str) -> str:
    """In the spelling that sockets report."""
    ip, zone = split_zone(text.removeprefix("[").removesuffix("]"))
    address = ip_address_in(ip)
    if address is None or address.is_multicast or (zone and address.version == 4):
        raise ValueError(f"{key} takes the IP address of a machine, with no port, not {quote(text)}")
    return parse_endpoint(f"{address}%{zone}" if zone else str(address), 0).host


def _sender(key: str, text: str) -> str:
    return split_zone(_host(key, text))[0]


def _input(value: object) -> UdpAddress:
    address = _parse(value)
    is_specific = not (address.endpoint.is_multicast or address.endpoint.is_wildcard)
    if is_specific and address.localaddr not in (None, address.host):
        listened = Endpoint(address.localaddr or "", address.port)
        raise ValueError(f"{quote(value)} names two addresses to listen on; write {_SCHEME}{listened}")
    return address


def _output(value: object) -> UdpAddress:
    address = _parse(value)
    if address.endpoint.is_wildcard:
        example = f"{_SCHEME}127.0.0.1:{address.port}"
        raise ValueError(f"nothing can be sent to {address.endpoint}; name the player, as in {example}")
    return address


_AS_TEXT = PlainSerializer(lambda address: f"{_SCHEME}{address}", str)
UdpInputAddress = Annotated[UdpAddress, PlainValidator(_input), _AS_TEXT]
UdpOutputAddress = Annotated[UdpAddress, PlainValidator(_output), _AS_TEXT]
