"""A real resolver that is slow, fails or changes its mind, in a network namespace."""

import select
import socket
import time
from contextlib import suppress

import pytest

from overlayd.runtime.resolver import FRESH_FOR
from tests.field.firewall import firewall
from tests.processes import wait_until
from tests.traffic import LOOPBACK, Sink, Worker, udp_socket

pytestmark = [pytest.mark.netns, pytest.mark.usefixtures("machine")]

NAME = "peer.test"
SLOW = 5


class StubResolver(Worker):
    """Gives `address` for every name, after `delay` seconds. With none, it fails."""

    def __init__(self):
        self.sockets = [udp_socket(53)]
        self.address, self.delay = None, 0
        self._waiting = []

    def turn(self):
        select.select(self.sockets, [], [], 0.02)
        with suppress(BlockingIOError):
            self._waiting.append((time.monotonic() + self.delay, *self.sockets[0].recvfrom(512)))
        while self._waiting and self._waiting[0][0] <= time.monotonic():
            _, query, asker = self._waiting.pop(0)
            self.sockets[0].sendto(self._answer(query), asker)

    def _answer(self, query):
        question = query[12 : query.index(0, 12) + 5]
        has_record = self.address is not None and question.endswith(b"\0\1\0\1")
        header = query[:2] + bytes([0x81, 0x80 if self.address else 0x82, 0, 1, 0, has_record, 0, 0, 0, 0])
        record = b"\xc0\x0c\0\1\0\1\0\0\0\0\0\4" + socket.inet_aton(self.address) if has_record else b""
        return header + question + record


@pytest.fixture
def resolver(machine, both_loops, daemons, tmp_path):
    (tmp_path / "resolv.conf").write_text(f"nameserver {LOOPBACK}\noptions timeout:{2 * SLOW}\n")
    # Only the daemons see this file, each in a mount namespace of its own.
    script = 'mount --bind "$0" /etc/resolv.conf && exec "$@"'
    daemons.command = ["unshare", "--mount", "sh", "-c", script, tmp_path / "resolv.conf", *daemons.command]
    with StubResolver() as stub:
        yield stub


def test_a_slow_name_holds_up_no_stream_and_connects_in_the_end(machine, resolver, broadcast, daemons):
    resolver.address, resolver.delay = LOOPBACK, SLOW
    broadcast.host("hub", discover="off")
    origin = broadcast.publisher({"latency": "2s"}, max_children=2)
    broadcast.subscriber("plain", Sink(), max_children=0)
    player = broadcast.play(100)
    broadcast.wait_for_data("plain")
    # So the publisher has to call, and knows only the name.
    port, closed = daemons.port(), origin.listen.port
    firewall(
        machine, "input", f"udp sport {port} udp dport {closed} ct state new drop", f"tcp dport {closed} drop"
    )
    broadcast.subscriber("named", Sink(), listen=f"{LOOPBACK}:{port}", advertise=NAME, max_children=0)
    broadcast.wait_for_data("named")
    broadcast.finish(player, "plain", "named")
    assert broadcast.sinks["plain"].missing == 0
    assert broadcast.sinks["plain"].longest_gap < SLOW / 2


def test_a_name_is_looked_up_again_after_a_failure_and_after_a_move(resolver, daemons):
    port = daemons.port()
    first = daemons.start({"name": "a", "listen": f"127.0.0.2:{port}"}).wait_for()
    member = daemons.start({"name": "b", "join": f"{NAME}:{port}"})
    wait_until(lambda: "cannot resolve" in member.log, "the failure")

    def point_at(address, coordinator):
        resolver.address, pointed_at = address, time.monotonic()
        wait_until(lambda: "b joined" in coordinator.log, "the link")
        # With room for a busy machine.
        assert time.monotonic() - pointed_at < FRESH_FOR + 8

    point_at("127.0.0.2", first)
    first.process.kill()
    point_at("127.0.0.3", daemons.start({"name": "a", "listen": f"127.0.0.3:{port}"}).wait_for())
