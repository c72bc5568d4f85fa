"""Propagation delay for a shaped network, on kernels with or without netem."""

import multiprocessing
import select
import socket
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from overlayd.testbed import iproute
from overlayd.testbed.network import Network

# From linux/if_ether.h and if_packet.h. The virtio header keeps a frame's unfinished checksum valid.
_ALL_PROTOCOLS, _SOL_PACKET, _VNET_HEADER, _IGNORE_OUTGOING = 3, 263, 15, 23
_BUFFER_BYTES = 4 << 20
_LARGEST_FRAME = 2048


@contextmanager
def delayed(network: Network, round_trip: float) -> Iterator[None]:
    """Holds all that a host sends for half the round trip, on the way to its gateway."""
    if not round_trip:
        yield
        return
    topology = network.topology
    with ExitStack() as opened:

        def packet_socket(port: str, protocol: int) -> socket.socket:
            sock = opened.enter_context(network.switch.open_socket(socket.AF_PACKET, socket.SOCK_RAW))
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
            for option in (_VNET_HEADER, _IGNORE_OUTGOING):
                sock.setsockopt(_SOL_PACKET, option, 1)
            sock.bind((port, protocol))
            sock.setblocking(False)
            return sock

        exits = {
            packet_socket(iproute.port_name(host), _ALL_PROTOCOLS): packet_socket(
                iproute.port_name(gateway), 0
            )
            for host, gateway in zip(topology.hosts.values(), topology.gateways.values(), strict=True)
        }
        # In a process of its own, so that the benchmark's other work does not make frames late.
        carrier = multiprocessing.get_context("fork").Process(
            target=_carry, args=(exits, round_trip / 2), daemon=True
        )
        carrier.start()
        opened.callback(carrier.join)
        opened.callback(carrier.kill)
        # The switch floods nothing, so it now drops the frames of which the sockets get copies.
        lines = (
            f"fdb del {iproute.mac(to)} dev {iproute.port_name(to)} master"
            for to in topology.gateways.values()
        )
        network.switch.run_batch("bridge", lines)
        opened.callback(network.switch.run_batch, "bridge", iproute.bridge_lines(topology.gateways.values()))
        yield


def _carry(exits: dict[socket.socket, socket.socket], delay: float) -> None:
    held: deque[tuple[float, socket.socket, bytes]] = deque()
    poller, entries = select.epoll(), {entry.fileno(): entry for entry in exits}
    parent = multiprocessing.parent_process()
    assert parent is not None
    for descriptor in (*entries, parent.sentinel):
        poller.register(descriptor, select.EPOLLIN)
    while True:
        for descriptor, _ in poller.poll(max(held[0][0] - time.monotonic(), 0) if held else None):
            if descriptor == parent.sentinel:
                return
            entry = entries[descriptor]
            with suppress(BlockingIOError):
                while frame := entry.recv(_LARGEST_FRAME):
                    held.append((time.monotonic() + delay, exits[entry], frame))
        while held and held[0][0] <= time.monotonic():
            _, way_out, frame = held.popleft()
            with suppress(BlockingIOError):
                way_out.send(frame)
