"""Route discovery against the kernel's own routers."""

import pytest

from overlayd.config.address import Endpoint
from overlayd.measurement.routes.tracer import HopProbe
from overlayd.runtime.net.sockets import open_input
from overlayd.runtime.net.udp import UdpPort
from overlayd.session.peer import Address
from tests import processes
from tests.netns.diamond import BRANCHES, Diamond
from tests.processes import daemons, wait_until  # noqa: F401
from tests.runtime.test_transport import until

pytestmark = pytest.mark.netns

WITHOUT_PRIVILEGES = ["setpriv", "--bounding-set=-all", "--inh-caps=-all", "--no-new-privs"]
PORT = 7400


@pytest.fixture
def diamond(version, able_machine):
    with Diamond(version) as built:
        built.build()
        yield built


class Broadcast:
    """`a` sends a stream straight to the three others."""

    def __init__(self, diamond, group, listen):
        self.diamond, self.daemons = diamond, {}
        origin = str(Endpoint(diamond.address("a"), PORT))
        for name in "abcd":
            config = {"name": name, "listen": str(Endpoint(listen, PORT)), "http": "127.0.0.1:7401"}
            if name == "a":
                config["publish"] = {"live": {"inputs": ["udp://127.0.0.1:5000"]}}
            else:
                subscribe = {"live": {"to": "udp://127.0.0.1:6000"}}
                config |= {"join": origin, "max_children": 0, "subscribe": subscribe}
            with diamond.nodes[name].entered():
                self.daemons[name] = group.start(config)
        for name in "abcd":
            self.ask(name, lambda daemon: daemon.wait_for())

    def ask(self, name, question):
        with self.diamond.nodes[name].entered():
            return question(self.daemons[name])

    def links(self):
        flows = self.ask("a", lambda daemon: daemon.state()["flows"])
        return {link for flow in flows.values() for link in flow["links"]}

    def has_traced(self, *names):
        return all(f"route to {name}: " in self.daemons["a"].log for name in names)

    def rejections(self, name):
        return self.ask(name, lambda daemon: daemon.metric("overlayd_rejected_messages_total"))


@pytest.fixture
def broadcast(diamond, daemons, monkeypatch):  # noqa: F811
    monkeypatch.setattr(processes, "OVERLAYD", [*WITHOUT_PRIVILEGES, *processes.OVERLAYD])
    monkeypatch.setattr(processes, "PATIENCE", 90.0)
    return lambda listen: Broadcast(diamond, daemons, listen)


OWN_LINKS = {"uplink:a", "path:a>b", "path:a>c", "path:a>d"}


@pytest.mark.parametrize(("version", "listen"), [(4, "0.0.0.0"), (4, "::"), (6, "::")])
def test_daemons_without_privileges_find_a_shared_link(diamond, broadcast, listen):
    overlay = broadcast(listen)
    shared = {f"hop:{diamond.address('upper', 'near')}", f"hop:{diamond.address('far', 'upper')}"}
    wait_until(lambda: any(overlay.links() == {*OWN_LINKS, link} for link in shared), "the shared link")
    rejections = overlay.rejections("b")
    assert rejections["malformed"] == rejections["authentication"] == 0


@pytest.mark.parametrize("version", [4])
def test_a_route_change_is_followed(diamond, broadcast):
    diamond.route("c", "lower")
    diamond.silence("far")
    overlay = broadcast("0.0.0.0")
    wait_until(lambda: overlay.has_traced("b", "c", "d"), "the first routes")
    wait_until(lambda: overlay.links() == OWN_LINKS, "no shared link")
    diamond.route("b", "lower")
    wait_until(
        lambda: overlay.links() == {*OWN_LINKS, f"hop:{diamond.address('lower', 'near')}"}, "the new link"
    )


@pytest.mark.parametrize("version", [4])
def test_without_icmp_each_host_and_path_is_a_link(diamond, broadcast):
    diamond.silence("near", "upper", "far")
    overlay = broadcast("0.0.0.0")
    wait_until(lambda: overlay.has_traced("b", "c", "d"), "the first routes")
    assert overlay.daemons["a"].log.count("no router answers") == 3
    assert overlay.links() == OWN_LINKS


@pytest.mark.parametrize(("version", "by_ports"), [(4, True), (6, True), (6, False)])
async def test_probes_take_the_same_branch_of_a_load_balancer_as_data(diamond, version, by_ports):
    """Without ports, an IPv6 router balances by the flow label."""
    diamond.nodes["near"].configure({f"ipv{version}/fib_multipath_hash_policy": int(by_ports)})
    diamond.route("b", *BRANCHES)
    for branch in BRANCHES:
        diamond.nodes[branch].configure({"ipv4/icmp_ratemask": 0, "ipv6/icmp/ratelimit": 0})
    with diamond.nodes["a"].entered():
        sock = open_input("listen", Endpoint("::", PORT))
    expiries, taken = [], set()
    port = UdpPort(sock, lambda *_: True, lambda *expiry: expiries.append(expiry))
    diamond.callback(sock.close)
    for number in range(30):
        peer = Address(diamond.address("b"), 8000 + number)
        before = {branch: diamond.bytes_into(branch) for branch in BRANCHES}
        port.send([bytes(1000)] * 10, peer)
        [branch] = await until(lambda b=before: [way for way in b if diamond.bytes_into(way) > b[way] + 9000])
        port.send_probe(HopProbe(peer, 2, b"probe"))
        await until(lambda: expiries)
        assert expiries.pop() == (peer, diamond.address(branch, "near"), b"probe")
        taken.add(branch)
    port.close()
    assert taken == set(BRANCHES)
