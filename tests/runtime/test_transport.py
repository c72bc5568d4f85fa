"""TCP framing and limits, and name look-ups, on sockets within the test's own process."""

import asyncio
import socket
import threading

import pytest

from overlayd.config.address import Endpoint
from overlayd.runtime import resolver
from overlayd.runtime.net import tcp
from overlayd.runtime.net.sockets import open_listener
from overlayd.runtime.net.tcp import LENGTH, Framing, TcpPort
from overlayd.runtime.resolver import Resolver
from overlayd.session.peer import Address
from tests.processes import PATIENCE

DATAGRAMS = [b"one", b"", bytes(65535), b"last"]
STREAM = b"".join(LENGTH.pack(len(datagram)) + datagram for datagram in DATAGRAMS) + b"\0\5ab"


async def until(condition):
    async with asyncio.timeout(PATIENCE):
        while True:
            if result := condition():
                return result
            await asyncio.sleep(0.005)


@pytest.fixture
async def port():
    """A port that accepts the datagram `member` and nothing else."""
    listener = open_listener("listen", Endpoint("127.0.0.1", 0))
    made = TcpPort(lambda datagrams, _: b"member" in datagrams, lambda *_: None)
    made.address = listener.getsockname()
    await made.listen(listener)
    yield made
    made.close()


@pytest.mark.parametrize("size", [1, 2, 7, len(STREAM)])
def test_framing_whole_and_in_pieces(size):
    framing = Framing()
    pieces = (STREAM[start : start + size] for start in range(0, len(STREAM), size))
    assert [datagram for piece in pieces for datagram in framing.feed(piece)] == DATAGRAMS
    assert framing.unfinished == b"\0\5ab"


async def test_a_reader_that_stalls_costs_bounded_memory(port):
    with socket.create_connection(port.address):
        [(address, connection)] = (await until(lambda: port.connections)).items()
        for _ in range(20_000):
            port.send([bytes(1000)], address)
        assert port.unsent > 10_000
        assert connection.transport.get_write_buffer_size() <= tcp.MAX_BUFFERED_BYTES + 1002


async def test_strangers_make_way_and_members_stay(port, monkeypatch):
    monkeypatch.setattr(tcp, "MAX_CONNECTIONS", 2)
    with socket.create_connection(port.address) as member:
        member.sendall(b"\0\6member")
        await until(lambda: any(connection.is_proven for connection in port.connections.values()))
        with socket.create_connection(port.address):
            await until(lambda: len(port.connections) == 2)
            with socket.create_connection(port.address) as late:
                kept = {Address(*sock.getsockname(), True, True) for sock in (member, late)}
                assert await until(lambda: port.connections.keys() == kept)


async def test_a_slow_name_holds_up_nothing_and_is_looked_up_again(monkeypatch):
    records, release = {"fast.test": "127.0.0.3"}, threading.Event()
    failed = threading.Event()

    def look_up(host, *_):
        if host == "slow.test":
            release.wait(PATIENCE)
        if host not in records:
            failed.set()
            raise socket.gaierror(socket.EAI_NONAME, "no such name")
        return [(socket.AF_INET, socket.SOCK_DGRAM, 0, "", (records[host], 0))]

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    monkeypatch.setattr(resolver, "FRESH_FOR", 0.01)
    names = Resolver(socket.AF_INET)
    assert names.addresses("slow.test") == ()
    assert names.addresses("127.0.0.1") == ("127.0.0.1",)
    assert await until(lambda: names.addresses("fast.test")) == ("127.0.0.3",)
    release.set()
    await until(failed.is_set)
    for address in ("127.0.0.4", "127.0.0.5"):
        records["slow.test"] = address
        await until(lambda address=address: names.addresses("slow.test") == (address,))


@pytest.mark.parametrize("host", ["::1%\0", "::1%" + "ü" * 100])
async def test_an_address_that_no_socket_takes_is_never_handed_to_one(monkeypatch, host):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_: [])
    assert Resolver(socket.AF_UNSPEC).addresses(host) == ()


async def test_waiting_for_a_name_outlasts_a_failed_lookup(monkeypatch):
    answers = [[(socket.AF_INET, socket.SOCK_DGRAM, 0, "", ("127.0.0.3", 0))], []]
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_: answers.pop())
    monkeypatch.setattr(resolver, "FRESH_FOR", 0.01)
    assert await asyncio.wait_for(Resolver(socket.AF_INET).resolve("late.test"), PATIENCE) == ("127.0.0.3",)
