"""Which reported routes have links in common."""

from collections import defaultdict
from ipaddress import ip_address

import pytest
from pydantic import TypeAdapter

from overlayd.measurement.routes.route_map import KEEP_UNUSED_FOR, MAX_ROUTES_PER_MEMBER, RouteMap
from overlayd.session.channel import MESSAGE_ROOM
from overlayd.wire.codec import decode_message, encode_message
from overlayd.wire.errors import Rejected
from overlayd.wire.fields import Label
from overlayd.wire.routes import MAX_HOP_LIMIT, MAX_ROUTERS, Route

HOME, OTHER_HOME = "203.0.113.1", "203.0.113.2"
FAR, OTHER_FAR = "198.51.100.1", "198.51.100.2"


def report(route_map, path, seen_at, destination, hops, now=0.0):
    """`hops` is written like `10.0.0.1 * 192.0.2.1|192.0.2.2`."""
    routers = tuple(
        (distance, ip_address(address).packed)
        for distance, hop in enumerate(hops.split(), 1)
        for address in hop.split("|")
        if address != "*"
    )
    route_map.note(path[0], seen_at, Route(path[1], destination, routers), now)


def links(route_map, *paths, now=0.0):
    """Each link with its paths, which are written as their two hosts."""
    members = {host for path in paths for host in path}
    users = defaultdict(set)
    for path, names in route_map.map_links({tuple(path) for path in paths}, members, now).items():
        for name in names:
            users[name].add("".join(path))
    return users


def shared(**routes):
    route_map = RouteMap()
    for path, route in routes.items():
        report(route_map, path, *route)
    return links(route_map, *routes)


# For two routes, each the address at which its sender is seen, its destination and its hops: their link.
CASES = {
    "a public hop after silence": (
        (HOME, FAR, "192.168.1.254 * 192.0.2.1 * * *"),
        (OTHER_HOME, OTHER_FAR, "192.168.1.254 192.0.2.9 * 192.0.2.1"),
        "192.0.2.1",
    ),
    "silence alone": ((HOME, FAR, "* * 192.0.2.1"), (HOME, OTHER_FAR, "* * 192.0.2.2"), None),
    "two homes": (
        (HOME, FAR, "192.168.1.254 192.0.2.1"),
        (OTHER_HOME, FAR, "192.168.1.254 192.0.2.2"),
        None,
    ),
    "one home": (
        (HOME, FAR, "192.168.1.254 192.0.2.1"),
        (HOME, OTHER_FAR, "192.168.1.254 192.0.2.2"),
        f"192.168.1.254@{HOME}",
    ),
    "the coordinator's home": (
        (None, FAR, "192.168.1.254 192.0.2.1"),
        ("192.168.1.7", OTHER_FAR, "192.168.1.254 192.0.2.1"),
        "192.168.1.254@before:192.0.2.1",
    ),
    "two homes seen through a proxy": (
        ("172.17.0.1", FAR, "192.168.1.254 192.0.2.1"),
        ("172.17.0.1", FAR, "192.168.1.254 192.0.2.2"),
        None,
    ),
    "two homes behind one carrier's NAT": (
        (HOME, FAR, "192.168.1.254 100.64.0.1 192.0.2.1"),
        (HOME, FAR, "192.168.1.254 100.64.0.1 192.0.2.2"),
        f"100.64.0.1@{HOME}",
    ),
    "two carriers": (
        (HOME, FAR, "* 100.64.0.1 192.0.2.1"),
        (OTHER_HOME, FAR, "* 100.64.0.1 192.0.2.2"),
        None,
    ),
    "two providers' cores": (
        (HOME, FAR, "192.0.2.1 10.1.1.1 192.0.2.3"),
        (HOME, FAR, "192.0.2.2 10.1.1.1 192.0.2.4"),
        None,
    ),
    "two receivers' homes": (
        (HOME, FAR, "192.0.2.1 * 192.168.1.1"),
        (HOME, OTHER_FAR, "192.0.2.2 * 192.168.1.1"),
        None,
    ),
    "two receivers' homes beyond a silent core": (
        (HOME, FAR, "* * 192.168.1.1"),
        (HOME, OTHER_FAR, "* * 192.168.1.1"),
        None,
    ),
    "one receiver's home": (
        (HOME, FAR, "192.0.2.1 192.168.1.1"),
        (OTHER_HOME, FAR, "192.0.2.2 192.168.1.1"),
        f"192.168.1.1@to:{FAR}",
    ),
    "a data centre": (
        ("10.1.0.2", "10.3.0.2", "10.1.0.1 10.9.0.1 10.9.3.1"),
        (None, "10.4.0.2", "10.2.0.1 10.9.0.1 10.9.4.1"),
        "10.9.0.1",
    ),
    "two data centres": (
        (HOME, "10.3.0.2", "10.1.0.1 10.9.0.1"),
        (OTHER_HOME, "10.3.0.2", "10.1.0.1 10.9.0.1"),
        None,
    ),
    "containers on two machines": (
        ("10.1.0.2", "10.3.0.2", "172.17.0.1 10.1.0.1"),
        ("10.2.0.2", "10.3.0.2", "172.17.0.1 10.2.0.1"),
        None,
    ),
    "link-local gateways of two subnets": (
        ("fd00:1::2", "fd00:3::2", "fe80::1 fd00:9::1"),
        ("fd00:2::2", "fd00:3::2", "fe80::1 fd00:9::2"),
        None,
    ),
    "the link-local gateway of one subnet": (
        ("2001:db8:1::2", "2001:db8:3::2", "fe80::1 2001:db8:9::1"),
        ("2001:db8:1::3", "2001:db8:4::2", "fe80::1 2001:db8:9::2"),
        "fe80::1@2001:db8:1::/64",
    ),
    "link-local hops after different routers": (
        ("10.1.0.2", "10.3.0.2", "10.1.0.1 169.254.0.1"),
        ("10.2.0.2", "10.3.0.2", "10.2.0.1 169.254.0.1"),
        None,
    ),
    "balanced hops and their echoes": (
        (HOME, FAR, "192.0.2.1|192.0.2.2 192.0.2.2|192.0.2.3 192.0.2.3"),
        (OTHER_HOME, FAR, "* 192.0.2.1|192.0.2.2 192.0.2.3"),
        "192.0.2.1",
    ),
    "a loop": ((HOME, FAR, "192.0.2.1 192.0.2.2 " * 16), (HOME, FAR, "192.0.2.3"), None),
}


@pytest.mark.parametrize(("one", "other", "link"), CASES.values(), ids=CASES)
def test_what_two_routes_share(one, other, link):
    assert shared(ab=one, cd=other) == ({f"hop:{link}": {"ab", "cd"}} if link else {})


def test_hosts_that_reach_each_other_privately_are_one_network_whatever_their_public_addresses():
    found = shared(
        ab=(HOME, "10.2.0.2", "10.1.0.1 10.9.0.1"), bc=(OTHER_HOME, "10.3.0.2", "10.2.0.1 10.9.0.1")
    )
    assert found == {f"hop:10.9.0.1@{HOME}": {"ab", "bc"}}


def test_a_link_keeps_its_name_when_an_earlier_hop_of_it_begins_to_answer():
    route_map = RouteMap()
    for hops in ("* 192.0.2.2", "192.0.2.1 192.0.2.2"):
        for path in ("ab", "cd"):
            report(route_map, path, HOME, FAR, hops)
        assert not route_map.is_outdated(10)
        assert links(route_map, "ab", "cd") == {"hop:192.0.2.2": {"ab", "cd"}}
    report(route_map, "ab", HOME, None, "")
    assert route_map.is_outdated(10)


def test_routes_are_forgotten_with_their_sender_or_a_while_after_their_flow():
    route_map = RouteMap()
    for path in ("ab", "ac", "db"):
        report(route_map, path, HOME, FAR, "192.0.2.1")
    assert links(route_map, "ab") == {}
    assert links(route_map, "ab", "ac", "db", now=1) == {"hop:192.0.2.1": {"ab", "ac"}}
    links(route_map, "ab", now=2)
    links(route_map, "ab", now=3 + KEEP_UNUSED_FOR)
    assert {sender: set(routes) for sender, routes in route_map.routes.items()} == {"a": {"b"}}


def test_a_member_cannot_fill_the_atlas():
    route_map = RouteMap()
    for number in range(MAX_ROUTES_PER_MEMBER + 10):
        report(route_map, ("a", str(number)), HOME, FAR, "192.0.2.1")
    assert len(route_map.routes["a"]) == MAX_ROUTES_PER_MEMBER


def test_names_fit_a_label_and_stay_apart():
    route_map, paths = RouteMap(), [("ü" * 127 + last, receiver) for last in "12" for receiver in "bc"]
    for path in paths:
        report(route_map, path, None, FAR, "192.168.1.254")
    assert len({TypeAdapter(Label).validate_python(name) for name in links(route_map, *paths)}) == 2


def test_the_longest_route_fits_a_frame_and_a_broken_address_is_refused():
    route = Route("h" * 100, "ffff:" * 7 + "ffff", ((MAX_HOP_LIMIT, bytes(16)),) * MAX_ROUTERS)
    assert len(encode_message(route)) <= MESSAGE_ROOM
    with pytest.raises(Rejected):
        decode_message((56, "b", FAR, ((1, bytes(5)),)))
