"""Interfaces, IPv4 routes and rules, set over netlink because the image has no iproute2."""

import socket
from struct import pack

from overlayd.testbed.netlink import CREATE, REPLACE, attribute, number, request, text

# From linux/rtnetlink.h, if_link.h, veth.h and fib_rules.h.
_NEW_LINK, _NEW_ROUTE, _NEW_RULE, _DELETE_RULE = 16, 24, 32, 33
_ADDRESS, _NAME, _LINK_INFO, _GSO_MAX_SEGS, _INFO_KIND, _INFO_DATA, _PEER = 1, 3, 18, 40, 1, 2, 1
_UP_WITHOUT_ARP = 0x81
_DESTINATION, _SOURCE, _WAY_IN, _WAY_OUT, _GATEWAY, _PRIORITY, _METRICS, _TABLE = 1, 2, 3, 4, 5, 6, 8, 15
_SOURCE_PORTS, _DESTINATION_PORTS, _HOP_LIMIT = 23, 24, 10
_STATIC, _UNICAST, _TO_TABLE, _ON_LINK = 4, 1, 1, 253
_RULE_PRIORITY = 100
_NO_INTERFACE = bytes(16)
# Each link costs a packet up to two hops.
_MOST_HOPS = 255

OWN_MAC, OTHER_MAC = bytes.fromhex("020000000001"), bytes.fromhex("020000000002")


def add_pair(near: str, far: str, far_mac: bytes = OWN_MAC) -> None:
    """With no ARP, `near` sends to its own MAC address. So `far` ignores all, if it has another.

    Batches of packets are cut up on the way.
    """
    peer = attribute(_PEER, _NO_INTERFACE, text(_NAME, far), attribute(_ADDRESS, far_mac))
    info = attribute(_LINK_INFO, text(_INFO_KIND, "veth"), attribute(_INFO_DATA, peer))
    own = text(_NAME, near), attribute(_ADDRESS, OWN_MAC), number(_GSO_MAX_SEGS, 1)
    request("a pair of interfaces", _NEW_LINK, CREATE, _NO_INTERFACE, *own, info)
    for name in (near, far):
        flags = pack("=8xII", _UP_WITHOUT_ARP, _UP_WITHOUT_ARP)
        request("to bring an interface up", _NEW_LINK, 0, flags, text(_NAME, name))


def route_into(table: int, interface: str) -> None:
    _route(table, _ON_LINK, number(_WAY_OUT, socket.if_nametoindex(interface)))


def route_via(table: int, gateway: str) -> None:
    hop_limit = attribute(_METRICS, number(_HOP_LIMIT, _MOST_HOPS))
    _route(table, 0, attribute(_GATEWAY, socket.inet_aton(gateway)), hop_limit)


def add_port_rules(table: int, port: int) -> None:
    """For packets from that port or to it."""
    for end in (_SOURCE_PORTS, _DESTINATION_PORTS):
        request("a rule", _NEW_RULE, CREATE, _rule(table, 0), attribute(end, pack("=HH", port, port)))


def set_rule(table: int, way_in: str, ends: tuple[str, ...] = (), is_wanted: bool = True) -> None:
    """For packets that came in at that interface. `ends` are their source and destination, if they matter."""
    addresses = map(attribute, (_SOURCE, _DESTINATION), map(socket.inet_aton, ends))
    kind, flags = (_NEW_RULE, CREATE) if is_wanted else (_DELETE_RULE, 0)
    request("a rule", kind, flags, _rule(table, 32 if ends else 0), text(_WAY_IN, way_in), *addresses)


def _route(table: int, scope: int, *attributes: bytes) -> None:
    header = pack("=B4xBBB4x", socket.AF_INET, _STATIC, scope, _UNICAST)
    request("a route", _NEW_ROUTE, REPLACE, header, number(_TABLE, table), *attributes)


def _rule(table: int, prefix: int) -> bytes:
    header = pack("=BBB4xB4x", socket.AF_INET, prefix, prefix, _TO_TABLE)
    return header + number(_PRIORITY, _RULE_PRIORITY) + number(_TABLE, table)
