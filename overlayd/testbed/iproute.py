"""The sysctls and the lines for `ip`, `bridge` and `tc` that make a planned network."""

from collections.abc import Iterable, Iterator, Mapping

from overlayd.testbed.queues import ROOT_HANDLE
from overlayd.testbed.topology import Node, Topology

INTERFACE = "eth0"
# A pair of interfaces by which a router sends to the emulator, which then sends on the router's own.
DETOUR, DETOUR_END = "detour", "detour-end"
# Queues then count IP packets, as overlayd's rates do, and not Ethernet frames.
_WITHOUT_ETHERNET = "stab overhead -14"
_UNLIMITED = "rate 1tbit burst 16m cburst 16m quantum 1500"
_FIRST_PORT_INDEX = 100
# Above the routing tables that have a meaning.
_FIRST_TABLE = 1000


def port_index(node: Node) -> int:
    """The interface index of the switch's port toward this node."""
    return _FIRST_PORT_INDEX + node.number


def tally_handle(sender: Node) -> int:
    """The queue, on a host's port, that counts what arrives from this sender."""
    return ROOT_HANDLE + sender.number


def node_settings(topology: Topology, is_router: bool) -> dict[str, int]:
    """Routers answer every probe, and never point out that the switch offers a shorter way."""
    if topology.options.ipv6:
        return {"ipv6/conf/all/forwarding": int(is_router), "ipv6/icmp/ratelimit": 0}
    settings = {"ipv4/ip_forward": int(is_router), "ipv4/icmp_ratemask": 0}
    for scope in ("all", "default"):
        settings |= {f"ipv4/conf/{scope}/rp_filter": 0, f"ipv4/conf/{scope}/send_redirects": 0}
    return settings


def switch_lines(namespace_paths: Mapping[Node, str]) -> Iterator[str]:
    yield "link add switch type bridge mcast_snooping 0"
    yield "link set switch addrgenmode none"
    yield "link set switch up"
    for node, path in namespace_paths.items():
        # With one segment at most, a sender's batches are cut into packets before any queue sees them.
        yield (
            f"link add {port_name(node)} index {port_index(node)} type veth "
            f"peer name {INTERFACE} address {mac(node)} gso_max_segs 1 netns {path}"
        )
        yield f"link set {port_name(node)} addrgenmode none"
        yield f"link set {port_name(node)} master switch up"


def bridge_lines(nodes: Iterable[Node]) -> Iterator[str]:
    """Nothing is learnt or flooded, so a link carries only what is routed over it."""
    for node in nodes:
        yield f"link set dev {port_name(node)} learning off flood off mcast_flood off"
        yield f"fdb replace {mac(node)} dev {port_name(node)} master static"


def node_lines(topology: Topology, node: Node, gateway: Node | None, has_detour: bool) -> Iterator[str]:
    """A host has a gateway, and a router has none."""
    yield "link set lo up"
    if has_detour:
        yield f"link add {DETOUR} type veth peer name {DETOUR_END}"
    for interface in (INTERFACE, DETOUR, DETOUR_END) if has_detour else (INTERFACE,):
        # With no link-local address, an IPv6 router sends no redirects.
        yield f"link set {interface} addrgenmode none"
        yield f"link set {interface} up"
    yield f"address add {node.address} dev {INTERFACE}" + (" nodad" if topology.options.ipv6 else "")
    out = f"dev {DETOUR if has_detour else INTERFACE}"
    for neighbour in node.neighbours:
        yield f"neighbour add {neighbour.address} lladdr {mac(neighbour)} {out} nud permanent"
    way = f"via {gateway.address} {out} onlink" if gateway else out
    yield f"route add {topology.network} {way}"
    for (source, destination), hop in node.next_hops.items():
        yield f"route add {destination.address} via {hop.address} {out} onlink table {_table(source)}"
    for source in {source for source, _ in node.next_hops}:
        yield f"rule add from {source.address} table {_table(source)}"
    if node.is_silent:
        yield "rule add iif lo blackhole"


def tally_lines(topology: Topology) -> Iterator[str]:
    """Queues that hold nothing up, and only count what passes between the ends of each flow."""
    protocol, header = ("ipv6", "ip6") if topology.options.ipv6 else ("ip", "ip")
    pairs = dict.fromkeys(topology.flow_pairs.values())
    for receiver in dict.fromkeys(receiver for _, receiver in pairs):
        port = port_name(topology.hosts[receiver])
        yield f"qdisc add dev {port} root handle {ROOT_HANDLE}: {_WITHOUT_ETHERNET} htb"
    for sender, receiver in pairs:
        source, port = topology.hosts[sender], port_name(topology.hosts[receiver])
        handle = f"{tally_handle(source):x}"
        tally = f"{ROOT_HANDLE}:{handle}"
        yield f"class add dev {port} parent {ROOT_HANDLE}: classid {tally} htb {_UNLIMITED}"
        yield f"qdisc add dev {port} parent {tally} handle {handle}: pfifo limit 10000"
        yield (
            f"filter add dev {port} parent {ROOT_HANDLE}: protocol {protocol} prio 1 "
            f"u32 match {header} src {source.address} flowid {tally}"
        )


def port_name(node: Node) -> str:
    return f"port{node.number}"


def mac(node: Node) -> str:
    return f"02:00:00:00:{node.number >> 8:02x}:{node.number & 0xFF:02x}"


def _table(source: Node) -> int:
    return _FIRST_TABLE + source.number
