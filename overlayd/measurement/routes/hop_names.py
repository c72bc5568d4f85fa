"""Names the links of a route, so that two flows have a name in common only if they share the link.

A link is known by the address of the router interface that it leads to. A public address is the same
link for everyone. A private one is qualified by where it was met.
"""

from collections.abc import Iterator
from functools import lru_cache
from hashlib import blake2b
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network
from typing import NamedTuple

Ip = IPv4Address | IPv6Address
Routers = tuple[tuple[int, str], ...]

_MAX_BYTES = 120
_CARRIER_NAT = "100.64.0.0/10"
_LINK_LOCAL = ("169.254.0.0/16", "fe80::/10")
# Ranges that any network may use for itself. Those for documentation are not among them.
_REUSED = {
    block: ip_network(block)
    for block in (
        *("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "192.0.0.0/24", "198.18.0.0/15", "240.0.0.0/4"),
        *("0.0.0.0/8", "127.0.0.0/8", "::/127", "fc00::/7", "fec0::/10", _CARRIER_NAT, *_LINK_LOCAL),
    )
}


class Origin(NamedTuple):
    """The sender of a route. `seen_at` is its address as the coordinator sees it, if that is known."""

    name: str
    seen_at: str | None


def _ip(address: str | None) -> Ip | None:
    try:
        return ip_address((address or "").partition("%")[0])
    except ValueError:
        return None


@lru_cache(1 << 16)
def _block(address: str | None) -> str | None:
    """The reused range that holds the address."""
    ip = _ip(address)
    return next((block for block, network in _REUSED.items() if ip is not None and ip in network), None)


@lru_cache(1 << 16)
def site_of(address: str | None) -> str | None:
    """What a public address has in common with its neighbours behind one router; None for any other."""
    ip = _ip(address)
    if ip is None or _block(address):
        return None
    return str(ip) if ip.version == 4 else str(ip_network((ip, 64), strict=False))


@lru_cache(1 << 14)
def hop_names(origin: Origin, destination: str | None, routers: Routers, network: str) -> tuple[str, ...]:
    """`network` names the private network that holds both ends, if `destination` is private."""
    scopes = _outer_scopes if site_of(destination) else _inner_scopes
    names: dict[str, str] = {}
    # A link-local address is only unique on its link, which begins at the router before.
    anchor, anchor_at = _own_link(origin), 0
    for (distance, address), scope in zip(
        routers, scopes(origin, destination, routers, network), strict=True
    ):
        if _block(address) in _LINK_LOCAL:
            name = f"{address}@{anchor}" + (f"+{distance - anchor_at}" if distance > 1 else "")
        else:
            name = f"{address}@{scope}" if scope and _block(address) else address
            anchor, anchor_at = name, distance
        # In a loop, or behind branches of unequal length, one router answers at several distances.
        names.setdefault(name if _block(address) in _LINK_LOCAL else address, _fitted(f"hop:{name}"))
    return tuple(names.values())


def _own_link(origin: Origin) -> str:
    ip = _ip(origin.seen_at)
    if ip is not None and ip.version == 6 and not ip.is_link_local:
        return str(ip_network((ip, 64), strict=False))
    return site_of(origin.seen_at) or f"host:{origin.name}"


def _inner_scopes(origin: Origin, destination: str | None, routers: Routers, network: str) -> Iterator[str]:
    """Addresses are unique within a private network, but for the gateways of hosts that join it by NAT."""
    own_block = _block(origin.seen_at)
    usual = own_block or _block(destination)
    for distance, address in routers:
        is_behind_nat = distance == 1 and usual is not None and _block(address) != usual
        if is_behind_nat and ":" not in address:
            yield origin.seen_at if own_block and origin.seen_at else f"host:{origin.name}"
        else:
            yield network


def _outer_scopes(origin: Origin, destination: str | None, routers: Routers, _: str) -> Iterator[str]:
    """On the way to a public address, a private hop is at the sender's site, the receiver's, or between."""
    public = [(distance, address) for distance, address in routers if not _block(address)]
    distances = {distance for distance, _ in routers}
    # With no public hop, the first silence is taken for the border.
    border = public[0][0] if public else next(n for n in range(1, len(routers) + 2) if n not in distances)
    carrier_at = next((at for at, address in routers if at < border and _block(address) == _CARRIER_NAT), 0)
    site = site_of(origin.seen_at) or (f"before:{public[0][1]}" if public else f"host:{origin.name}")
    for distance, _ in routers:
        if distance < carrier_at:
            # Many homes share a carrier's public address, and nothing else tells them apart.
            yield f"host:{origin.name}"
        elif distance <= border:
            yield site
        elif public and distance <= public[-1][0]:
            yield f"after:{max(hop for hop in public if hop[0] < distance)[1]}"
        else:
            yield f"to:{site_of(destination)}"


def _fitted(name: str) -> str:
    data = name.encode()
    if len(data) <= _MAX_BYTES:
        return name
    return f"{data[: _MAX_BYTES - 20].decode(errors='ignore')}#{blake2b(data, digest_size=8).hexdigest()}"
