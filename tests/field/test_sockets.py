"""Errors and clocks that sockets meet, played by stand-ins within the test's own process."""

import asyncio
import errno
import select
import socket
import threading
import time

import pytest

from overlayd.config.address import Endpoint
from overlayd.runtime.net import tcp, udp_offload
from overlayd.runtime.net.sockets import open_listener
from overlayd.runtime.net.udp_offload import BatchSocket
from overlayd.runtime.resolver import Resolver
from overlayd.session.peer import Address
from tests.runtime.test_transport import port, until
from tests.traffic import LOOPBACK, udp_socket

__all__ = ["port"]

DATAGRAMS = [bytes([number]) * 100 for number in range(10)]


class Failing(socket.socket):
    error, spares_single_datagrams, largest_batch = None, False, 0

    def sendmsg(self, parts, *arguments):
        if self.error and not (self.spares_single_datagrams and len(parts) == 1):
            raise OSError(self.error, "as planned")
        self.largest_batch = max(self.largest_batch, len(parts))
        return super().sendmsg(parts, *arguments)


@pytest.fixture
def ends():
    with Failing(type=socket.SOCK_DGRAM) as sender, udp_socket() as receiver:
        yield BatchSocket(sender), BatchSocket(receiver, is_timed=True)


def received(receiver, count):
    datagrams = []
    while len(datagrams) < count and select.select([receiver.socket], [], [], 5)[0]:
        datagrams += [datagram for run, _ in receiver.receive() for datagram in run]
    return datagrams


@pytest.mark.parametrize("name", ["EIO", "EINVAL", "EMSGSIZE", "ENOBUFS"])
def test_a_batch_that_the_kernel_refuses_goes_singly_and_batches_resume(ends, monkeypatch, name):
    (sender, receiver), sock = ends, ends[0].socket
    monkeypatch.setattr(udp_offload, "SEGMENT_AGAIN_AFTER", 0.0)
    sock.error, sock.spares_single_datagrams = getattr(errno, name), True
    for largest_batch in (1, len(DATAGRAMS)):
        assert sender.send(DATAGRAMS, receiver.socket.getsockname()) == 0
        assert (received(receiver, len(DATAGRAMS)), sock.largest_batch) == (DATAGRAMS, largest_batch)
        sock.error = None


@pytest.mark.parametrize("name", ["EAGAIN", "ENOBUFS", "EPERM", "EMSGSIZE", "ENETUNREACH", "ENOMEM"])
def test_a_failed_send_is_counted_and_the_next_one_works(ends, name):
    sender, receiver = ends
    sender.socket.error = getattr(errno, name)
    assert sender.send(DATAGRAMS, receiver.socket.getsockname()) == len(DATAGRAMS)
    sender.socket.error = None
    assert sender.send([b"next"], receiver.socket.getsockname()) == 0
    assert received(receiver, 1) == [b"next"]


@pytest.mark.parametrize("step", [-3600, 1, 3600])
def test_a_step_of_the_wall_clock_is_not_taken_for_a_delay(ends, monkeypatch, step):
    (sender, receiver), wall_clock, sent_at = ends, time.time, time.monotonic()
    sender.send([b"before the step"], receiver.socket.getsockname())
    with monkeypatch.context() as patch:
        patch.setattr(time, "time", lambda: wall_clock() + step)
        assert received(receiver, 1)
    assert receiver.arrived_at is None
    while receiver.arrived_at is None:
        sender.send([b"later"], receiver.socket.getsockname())
        assert received(receiver, 1)
    assert sent_at - 0.01 < receiver.arrived_at < time.monotonic() + 0.01


def test_a_kernel_without_ipv6_listens_on_ipv4(monkeypatch):
    bound = []

    class WithoutIpv6(socket.socket):
        def __init__(self, family, kind):
            if family == socket.AF_INET6:
                raise OSError(errno.EAFNOSUPPORT, "no such family")
            super().__init__(family, kind)

        def bind(self, address):
            bound.append(address)
            super().bind((LOOPBACK, 0))

    monkeypatch.setattr(socket, "socket", WithoutIpv6)
    open_listener("listen", Endpoint("::", 7400)).close()
    assert bound == [("0.0.0.0", 7400)]


async def test_a_look_up_waits_until_a_thread_can_be_had(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr("overlayd.runtime.resolver.FRESH_FOR", 0.01)
    names = Resolver(socket.AF_INET)
    with monkeypatch.context() as patch:
        patch.setattr(threading.Thread, "start", refuse)
        assert names.addresses("localhost") == ()
    assert await until(lambda: names.addresses("localhost"))


async def test_a_port_that_hangs_up_is_not_dialled_for_each_packet(port):
    calls = []
    async with await asyncio.start_server(
        lambda _, writer: calls.append(writer.close()), LOOPBACK, 0
    ) as server:
        address, began_at = Address(*server.sockets[0].getsockname(), tcp=True), time.monotonic()
        await until(lambda: port.send([b"packet"], address) or len(calls) == 3)
    assert time.monotonic() - began_at > 1.9 * tcp.DIAL_GAP


@pytest.mark.parametrize("last_words", [b"\0\6member", b"\xff\xff"], ids=["half-open", "dripping"])
async def test_a_connection_that_brings_nothing_of_use_is_closed(port, monkeypatch, last_words):
    monkeypatch.setattr(tcp, "IDLE_TIMEOUT", 0.1)
    _, writer = await asyncio.open_connection(*port.address)
    writer.write(last_words)
    await until(lambda: port.connections)
    await until(lambda: (last_words[0] and writer.write(b"x")) or not port.connections)
    writer.close()
