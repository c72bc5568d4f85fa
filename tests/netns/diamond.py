r"""A routed network with two ways across it, and routers that ration ICMP as Linux does by default.

a - near - upper - far - b
     | \          /  |
     d   - lower -   c
"""

from contextlib import ExitStack
from pathlib import Path

from overlayd.testbed.namespaces import Namespace

HOSTS = {"a": "near", "d": "near", "b": "far", "c": "far"}
BRANCHES = ("upper", "lower")
CABLES = [*HOSTS.items(), *((branch, end) for branch in BRANCHES for end in ("near", "far"))]


class Diamond(ExitStack):
    """Each interface is named after the node that it leads to. Packets take the upper way at first."""

    def __init__(self, version):
        super().__init__()
        self.version = version
        self.nodes = {}

    def build(self):
        for name in (*HOSTS, *BRANCHES, "near", "far"):
            node = self.nodes[name] = Namespace()
            self.callback(node.close)
            forwards = int(name not in HOSTS)
            node.configure({"ipv4/ip_forward": forwards, "ipv6/conf/all/forwarding": forwards})
            node.configure({f"ipv4/conf/{scope}/rp_filter": 0 for scope in ("all", "default")})
            node.configure({"ipv4/icmp_errors_use_inbound_ifaddr": 1, "ipv6/conf/default/accept_dad": 0})
            self.ip(name, "link set lo up")
        for one, other in CABLES:
            self.ip(
                one, f"link add name to-{other} type veth peer name to-{one} netns {self.nodes[other].path}"
            )
            for end, peer in ((one, other), (other, one)):
                address = f"{self.address(end, peer)}/{24 if self.version == 4 else 64}"
                self.ip(end, f"address add {address} dev to-{peer}", f"link set to-{peer} up")
        for name, gateway in (*HOSTS.items(), ("far", "upper"), ("upper", "near"), ("lower", "near")):
            self.ip(name, f"route add default via {self.address(gateway, name)}")
        for host in "bc":
            self.route(host, "upper")
            for branch in BRANCHES:
                self.ip(branch, f"route add {self.address(host)} via {self.address('far', branch)}")

    def ip(self, node, *lines):
        self.nodes[node].run_batch(f"ip -{self.version}", lines)

    def address(self, node, toward=None):
        [(number, cable)] = [(n, c) for n, c in enumerate(CABLES, 1) if {*c} == {node, toward or HOSTS[node]}]
        end = cable.index(node) + 1
        return f"10.77.{number}.{end}" if self.version == 4 else f"fd77:{number}::{end}"

    def route(self, host, *branches):
        ways = " ".join(f"nexthop via {self.address(branch, 'near')}" for branch in branches)
        self.ip("near", f"route replace {self.address(host)} {ways}")

    def silence(self, *routers):
        """They go on forwarding, but send `a` nothing of their own."""
        for router in routers:
            self.ip(router, f"rule add iif lo to {self.address('a')} blackhole")

    def bytes_into(self, branch):
        with self.nodes[branch].entered():
            lines = Path("/proc/thread-self/net/dev").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.split()[0] == "to-near:")
