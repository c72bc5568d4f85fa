"""Multicast and link-local addresses, with real packets between namespaces."""

import json
import socket
import struct
import subprocess
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import pytest

from overlayd.config.address import Endpoint
from overlayd.testbed.namespaces import Namespace
from tests.processes import OVERLAYD, PATIENCE, daemons, wait_until

__all__ = ["daemons"]
pytestmark = pytest.mark.netns

V4, V6 = socket.AF_INET, socket.AF_INET6
GROUPS = {V4: "232.1.1.1", V6: "ff35::8000:1"}
IP_RECVTTL = 12


def ip(family, link, number):
    return f"198.18.{link}.{number}" if family == V4 else f"fd00:{link}::{number}"


@pytest.fixture
def spaces(able_machine):
    """`near` is number 1 and `far` is 2 and 3, on the links 0 and 1. The routes prefer link 0."""
    with closing(Namespace()) as near, closing(Namespace()) as far:
        near.run_batch("ip", (f"link add near{n} type veth peer far{n} netns {far.path}" for n in (0, 1)))
        for space, name, numbers in ((near, "near", [1]), (far, "far", [2, 3])):
            lines = ["link set lo up"]
            for link in (0, 1):
                device = f"dev {name}{link}"
                lines += [f"link set {device} addrgenmode none", f"link set {device} up"]
                for number in numbers:
                    lines += [f"address add {ip(V4, link, number)}/24 {device}"]
                    lines += [f"address add {ip(V6, link, number)}/64 {device} nodad"]
                    lines += [f"address add fe80::{link}:{number}/64 {device} nodad"]
            space.run_batch("ip", [*lines, f"route add default dev {name}0"])
        yield near, far


@pytest.fixture
def udp():
    with ExitStack() as stack:

        def bound(space, family, host="", port=0):
            sock = stack.enter_context(space.open_socket(family, socket.SOCK_DGRAM))
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            sock.bind((host, port))
            sock.settimeout(0.1)
            return sock

        yield bound


def index_of(space, interface):
    with space.entered():
        return socket.if_nametoindex(interface)


def join(sock, index):
    group = socket.inet_pton(sock.family, GROUPS[sock.family])
    if sock.family == V4:
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group + struct.pack("4xi", index))
        sock.setsockopt(socket.IPPROTO_IP, IP_RECVTTL, 1)
    else:
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, group + struct.pack("i", index))
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVHOPLIMIT, 1)


def start(daemons, space, config):
    with space.entered():
        return daemons.start(config).wait_for()


def carry(daemons, space, kind, source, to):
    """A stream from `source` at one daemon to `to` at another."""
    if kind == "tree":
        ends = {"publish": {"s": {"inputs": source}}}, {"subscribe": {"s": {"to": to}}}
    else:
        ends = {"mesh_streams": {"s": {"input": source, "rate": "2M"}}}, {"mesh_streams": {"s": {"to": to}}}
    with space.entered():
        daemons.pair(*ends)


def exchange(send, sink):
    """What arrives until the tenth datagram, each with its sender and ancillary data."""
    arrived = []

    def has_enough():
        send()
        with suppress(TimeoutError):
            arrived.append(sink.recvmsg(100, 100))
        return len(arrived) == 10

    wait_until(has_enough, "datagrams")
    return arrived


@pytest.mark.parametrize(
    ("kind", "family", "address", "heard"),
    [
        ("tree", V4, "udp://@232.1.1.1:5000", {"198.18.0.2", "198.18.0.3"}),
        ("tree", V4, "udp://232.1.1.1:5000?localaddr=198.18.1.1", {"198.18.1.2", "198.18.1.3"}),
        ("tree", V4, "udp://198.18.1.3@232.1.1.1:5000?localaddr=198.18.1.1", {"198.18.1.3"}),
        ("mesh", V4, "udp://232.1.1.1:5000?localaddr=198.18.1.1&block=198.18.1.2", {"198.18.1.3"}),
        ("tree", V6, "udp://[ff35::8000:1%near1]:5000", {"fd00:1::2", "fd00:1::3"}),
        ("tree", V6, "udp://[ff35::8000:1]:5000?localaddr=fd00:1::1", {"fd00:1::2", "fd00:1::3"}),
        ("mesh", V6, "udp://[ff35::8000:1]:5000?localaddr=fd00:1::1&sources=fd00:1::3", {"fd00:1::3"}),
    ],
)
def test_an_input_hears_only_its_interface_and_senders(daemons, spaces, udp, kind, family, address, heard):
    near, far = spaces
    sink = udp(near, V4, "127.0.0.1", 6000)
    # Another program takes the whole group from the first link.
    join(udp(near, family), index_of(near, "near0"))
    carry(daemons, near, kind, address, "udp://127.0.0.1:6000")
    senders = [udp(far, family, ip(family, link, number)) for link in (0, 1) for number in (2, 3)]
    for sock, link in zip(senders, "0011", strict=True):
        if family == V6:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_IF, index_of(far, f"far{link}"))

    def send():
        for sock in senders:
            sock.sendto(sock.getsockname()[0].encode(), (GROUPS[family], 5000))

    assert {data.decode() for data, *_ in exchange(send, sink)} == heard
    # The network is asked for those senders alone.
    with near.entered():
        filters = Path("/proc/thread-self/net", "mcfilter6" if family == V6 else "mcfilter").read_text()
    assert ("near1" in filters) == ("sources" in address or "3@" in address)


@pytest.mark.parametrize(
    ("kind", "family", "address", "hops"),
    [
        ("tree", V4, "udp://232.1.1.1:6000?localaddr=198.18.1.1", 1),
        ("mesh", V4, "udp://232.1.1.1:6000?localaddr=198.18.1.1&ttl=7", 7),
        ("tree", V4, "udp://198.18.0.2:6000?localaddr=198.18.1.1&ttl=7", 7),
        ("tree", V6, "udp://[ff35::8000:1]:6000?localaddr=fd00:1::1&ttl=7", 7),
        ("mesh", V6, "udp://[ff35::8000:1%near1]:6000?ttl=9", 9),
    ],
)
def test_an_output_has_its_interface_and_hop_limit(daemons, spaces, udp, kind, family, address, hops):
    near, far = spaces
    far.configure({f"ipv4/conf/{name}/rp_filter": 0 for name in ("all", "far0")})
    source, sink = udp(near, V4), udp(far, family, port=6000)
    join(sink, index_of(far, "far1"))
    carry(daemons, near, kind, "udp://127.0.0.1:5000", address)
    data, [(_, _, limit)], _, sender = exchange(lambda: source.sendto(b"x", ("127.0.0.1", 5000)), sink)[-1]
    assert (data, sender[0], *struct.unpack("i", limit)) == (b"x", ip(family, 1, 1), hops)


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_an_overlay_runs_on_the_link_that_zones_name(daemons, spaces, udp, transport):
    """The stream goes from a member to one that it knows only through the coordinator."""
    near, far = spaces
    start(daemons, near, {"name": "a", "listen": "[fe80::1:1%near1]:7400", "transport": transport})
    member = {"join": "[fe80::1:1%far1]:7400", "transport": transport}
    publish = {"s": {"inputs": "udp://[fe80::1:2%far1]:5000"}}
    start(daemons, far, member | {"name": "b", "listen": "[::]:7402", "publish": publish})
    subscribe = {"s": {"to": "udp://[fe80::1:3%near1]:6000"}}
    member |= {"name": "c", "join": "[fe80::1:1%near1]:7400", "listen": "[fe80::1:1%near1]:7404"}
    last = start(daemons, near, member | {"subscribe": subscribe})
    source, sink = udp(near, V6), udp(far, V6, port=6000)
    port = ("fe80::1:2", 5000, 0, index_of(near, "near1"))
    assert exchange(lambda: source.sendto(b"x", port), sink)[-1][0] == b"x"
    assert "cannot send" not in last.log


def test_commands_reach_a_daemon_by_its_zone(daemons, spaces, tmp_path):
    near, far = spaces
    (tmp_path / "token").write_text("t" * 16)
    config = {"name": "a", "http": "[fe80::1:1%near1]:7401", "token_file": "token", "topics": {"t": {}}}
    with near.entered():
        daemons.start(config)
    daemon = ["--http", f"http://{Endpoint('fe80::1:1%25far1', 7401)}", "--token-file", tmp_path / "token"]
    with far.entered():
        consumer = subprocess.Popen(
            [*OVERLAYD, "consume", "t", "--count", "1", *daemon], stdout=subprocess.PIPE
        )
        try:
            produce = [*OVERLAYD, "produce", "t", '{"n": 1}', *daemon]
            wait_until(lambda: subprocess.run(produce).returncode < 0 or consumer.poll() is not None)
            assert json.loads(consumer.communicate(timeout=PATIENCE)[0]) == {"n": 1}
        finally:
            consumer.kill()
