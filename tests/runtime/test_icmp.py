"""Once it has sent a hop probe, the overlay's socket hears of every ICMP error. That must cost nothing."""

import asyncio
import socket
from contextlib import closing

import pytest
import uvloop

from overlayd.config.address import Endpoint
from overlayd.measurement.routes.tracer import HopProbe
from overlayd.runtime.net.sockets import open_input
from overlayd.runtime.net.udp import CAN_TRACE, UdpPort
from overlayd.session.peer import Address
from tests.processes import PATIENCE
from tests.runtime.test_transport import until

pytestmark = pytest.mark.skipif(not CAN_TRACE, reason="needs Linux")


async def exchange_among_errors(listen, loopback):
    received, expiries = [], []
    own = open_input("listen", Endpoint(listen, 0))
    port = UdpPort(own, lambda datagrams, _: received.extend(datagrams), lambda *news: expiries.append(news))
    with closing(port), open_input("peer", Endpoint(loopback, 0)) as peer:
        peer.settimeout(PATIENCE)
        with open_input("deaf", Endpoint(loopback, 0)) as deaf:
            # A connected socket keeps its port, and all others are told that nobody listens there.
            deaf.connect(peer.getsockname())
            refusing = Address(*deaf.getsockname()[:2])
            port.send_probe(HopProbe(refusing, 1, b"probe"))
            for number in range(20):
                datagrams = [b"%d" % number] * (1 + number % 3)
                port.send([b"lost"], refusing)
                port.send(datagrams, Address(*peer.getsockname()[:2]))
                assert [peer.recv(100) for _ in datagrams] == datagrams
                port.send([b"lost"], refusing)
                peer.sendto(b"%d" % number, (loopback, own.getsockname()[1]))
                await until(lambda number=number: len(received) > number)
        assert (port.unsent, expiries) == (0, [])
        # An error that is left in the queue would wake the loop for ever.
        with pytest.raises(BlockingIOError):
            own.recvmsg(1, 0, socket.MSG_ERRQUEUE)


@pytest.mark.parametrize("run", [uvloop.run, asyncio.run], ids=["uvloop", "asyncio"])
@pytest.mark.parametrize(("listen", "loopback"), [("127.0.0.1", "127.0.0.1"), ("::1", "::1")])
def test_errors_lose_no_datagram_in_either_direction(run, listen, loopback):
    run(exchange_among_errors(listen, loopback))
