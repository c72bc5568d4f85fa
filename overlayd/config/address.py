"""Network addresses as written in a config. Nothing here resolves a name."""

import ipaddress
import re
from typing import NamedTuple

from overlayd.config.errors import quote

_MAX_HOST_CHARACTERS = 253
_HOST_NAME = re.compile(r"(?:[a-z0-9_][a-z0-9_-]{0,62}\.)*[a-z0-9_][a-z0-9_-]{0,62}\.?")
_BRACKETED = re.compile(r"\[([^\]]*)\](?::(.*))?")
_EXAMPLES = "such as 192.0.2.1:7400, [2001:db8::1]:7400 or origin.example.net:7400"


class Endpoint(NamedTuple):
    """An IP address or a DNS name, and a port."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        address = ip_address_in(self.host)
        return self.host.lower().removesuffix(".") == "localhost" if address is None else address.is_loopback

    @property
    def is_wildcard(self) -> bool:
        """Whether this is `0.0.0.0` or `::`, which can be listened on but not dialled."""
        address = ip_address_in(self.host)
        return address is not None and address.is_unspecified

    @property
    def is_multicast(self) -> bool:
        address = ip_address_in(self.host)
        return address is not None and address.is_multicast


def split_zone(host: str) -> tuple[str, str]:
    """`fe80::1%eth0` is an address and the interface that it is on, which other machines name otherwise."""
    address, _, zone = host.partition("%")
    return address, zone


def parse_endpoint(text: str, default_port: int | None = None) -> Endpoint:
    """Read `host:port` or `[IPv6]:port`. Port 0 asks the system for any free port."""
    host, port = _split(text.strip())
    if port is None and default_port is None:
        raise ValueError(f"{quote(text)} has no port; write an address {_EXAMPLES}")
    if port is None:
        port = str(default_port)
    if not re.fullmatch(r"[0-9]{1,5}", port) or int(port) > 65535:
        raise ValueError(f"{quote(text)} has a port that is not a number from 0 to 65535")
    return Endpoint(host, int(port))


def _split(text: str) -> tuple[str, str | None]:
    port: str | None
    if bracketed := _BRACKETED.fullmatch(text):
        host, port = bracketed[1], bracketed[2]
    elif text.count(":") == 1:
        host, port = text.split(":")
    else:
        host, port = text, None
    if len(host) <= _MAX_HOST_CHARACTERS and host.isprintable():
        if ip_address_in(host) is not None:
            # URLs write the sign before a zone as %25 (RFC 6874).
            return re.sub(r"%25(?=\D)", "%", host), port
        if not bracketed and (name := _dns_name(host)):
            return name, port
    if lone_port := re.fullmatch(r":?([0-9]{1,5})", text):
        choices = (
            f"127.0.0.1:{lone_port[1]} for this machine alone, or 0.0.0.0:{lone_port[1]} to listen to all"
        )
        raise ValueError(f"{quote(text)} is not an address, since it has no host; write {choices}")
    raise ValueError(f"{quote(text)} is not an address {_EXAMPLES}")


def _dns_name(host: str) -> str | None:
    try:
        name = host.encode("idna").decode().lower()
    except UnicodeError:
        return None
    # A numeric last label is a mistyped IP address or a lone port, which resolvers would guess at.
    is_numeric = name.removesuffix(".").rpartition(".")[2].isdigit()
    return name if _HOST_NAME.fullmatch(name) and not is_numeric else None


def ip_address_in(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return None
    return (address.ipv4_mapped or address) if isinstance(address, ipaddress.IPv6Address) else address
