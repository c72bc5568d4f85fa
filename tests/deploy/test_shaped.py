"""A compose testbed's links and events."""

import json

import pytest

from tests.deploy.project import eventually, running

pytestmark = [pytest.mark.containers, pytest.mark.timeout(3000)]

SCENARIO = {
    "links": {"far": {"capacity": "2M", "latency": "60ms", "jitter": "5ms", "loss": "1%", "queue": "50ms"}},
    "flows": {"f": {"from": "a", "to": "b", "route": ["far"]}},
    "events": [
        {"at": 1, "link": "far", "capacity": "1M"},
        {"at": 2, "crash": "b"},
        {"at": 3, "restart": "b"},
    ],
}
SHORTEST_CONNECT = """
import socket, time
address, times = (socket.gethostbyname("b"), 7400), []
for _ in range(5):
    began_at = time.monotonic()
    socket.create_connection(address, 20).close()
    times.append(time.monotonic() - began_at)
print(min(times))
"""
# Of 10 Mbit/s for two seconds, in packets of 1,250 bytes.
FLOOD = """
import socket, time
address, sock = (socket.gethostbyname("b"), 7400), socket.socket(type=socket.SOCK_DGRAM)
began_at = time.monotonic()
for number in range(2000):
    time.sleep(max(began_at + number / 1000 - time.monotonic(), 0))
    sock.sendto(bytes(1222), address)
"""


def test_packets_cross_the_links_and_events_are_played(sandbox, overlayd, tmp_path):
    (tmp_path / "far.json").write_text(json.dumps(SCENARIO))
    assert overlayd("testbed", tmp_path / "far.json", "--compose", tmp_path).status == 0
    with running(sandbox, tmp_path, "far", is_scraped=False) as testbed:
        a, b = map(testbed.container, "ab")

        def received_bits():
            return 8 * int(sandbox.podman("exec", b, "cat", "/sys/class/net/eth0/statistics/rx_bytes"))

        def is_back():
            log = sandbox.run("podman", "logs", b).stdout
            return "the scenario crashes this host" in log and sandbox.is_healthy(b)

        eventually(is_back, True)
        assert 0.06 <= float(sandbox.podman("exec", a, "python3", "-c", SHORTEST_CONNECT)) < 0.12
        before = received_bits()
        sandbox.podman("exec", a, "python3", "-c", FLOOD)
        # Two seconds of the later capacity.
        assert 1.5e6 < received_bits() - before < 3.2e6
