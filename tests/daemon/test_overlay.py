"""Daemons find each other, negotiate and report."""

import signal
import socket

import pytest

from overlayd.config.keys.key_file import format_key
from tests.processes import wait_for_rates, wait_until

SCENARIO = {
    "links": {"l": {"capacity": "8Mbps"}},
    "flows": {
        "out": {"from": "a", "to": "b", "route": ["l"], "utility": {"weight": 3}},
        "back": {"from": "b", "to": "a", "route": ["l"]},
    },
}
OPTIMUM = {"out": 6e6, "back": 2e6}


def has_ipv6():
    try:
        with socket.socket(socket.AF_INET6) as sock:
            sock.bind(("::1", 0))
    except OSError:
        return False
    return True


def summed(metric, *hosts):
    series = [item for host in hosts for item in host.metric(f"overlayd_{metric}").items()]
    assert len(dict(series)) == len(series), "two hosts export the same series"
    return dict(series)


def test_routes_and_metrics_follow_the_flows(daemons):
    port = daemons.port()
    b = daemons.start({"name": "b", "join": f"127.0.0.1:{port}"}).wait_for("/healthz")
    assert b.get("/readyz") == (503, "no answer from the coordinator yet\n")
    assert b.get("/nothing")[0] == 404
    a = daemons.start({"name": "a", "listen": f"127.0.0.1:{port}", "scenario": SCENARIO}).wait_for()
    b.wait_for()
    assert a.state().keys() >= {"flows", "links", "topics", "meshes", "utility"}
    expected = {
        "flow_rate_bytes_per_second": {"out": 750e3, "back": 250e3},
        "flow_relay_price": {"out": 0, "back": 0},
        "link_price": {"l": 0.5},
        "link_load_bytes_per_second": {"l": 1e6},
        "link_capacity_bytes_per_second": {"l": 1e6},
    }
    for name, values in expected.items():
        wait_until(lambda n=name, v=values: summed(n, a, b) == pytest.approx(v, rel=0.01), name)

    b.stop(signal.SIGKILL)
    wait_until(lambda: not any(summed(name, a) for name in expected), "the series to vanish")
    moved = daemons.start({"name": "b", "join": f"127.0.0.1:{port}"})
    wait_for_rates(OPTIMUM, a.url, moved.url)


@pytest.mark.parametrize(
    ("transport", "listen", "dial", "member"),
    [
        ("tcp", "127.0.0.1", "localhost", "127.0.0.1"),
        ("udp", "[::1]", "[::1]", "[::1]"),
        ("tcp", "[::1]", "[::1]", "[::1]"),
        # An IPv6 socket that serves IPv4, as one on [::] does, but reachable from this machine only.
        ("udp", "[::ffff:127.0.0.1]", "127.0.0.1", "127.0.0.1"),
        ("tcp", "[::ffff:127.0.0.1]", "127.0.0.1", "127.0.0.1"),
    ],
)
@pytest.mark.long
def test_transports_and_families(daemons, transport, listen, dial, member):
    if "[" in listen and not has_ipv6():
        pytest.skip("no IPv6 loopback")
    port, common = daemons.port(), {"transport": transport}
    a = daemons.start(common | {"name": "a", "listen": f"{listen}:{port}", "scenario": SCENARIO})
    b = daemons.start(common | {"name": "b", "listen": f"{member}:0", "join": f"{dial}:{port}"})
    wait_for_rates(OPTIMUM, a.url, b.url)


def test_a_host_of_another_overlay_is_refused(daemons):
    (daemons.folder / "other.key").write_text(format_key(b"x" * 32))
    a = daemons.start({"name": "a"})
    b = daemons.start({"name": "b", "join": str(a.listen), "key_file": "other.key"})
    wait_until(lambda: a.metric("overlayd_rejected_messages_total").get("authentication"))
    assert b.wait_for("/healthz").get("/readyz")[0] == 503
