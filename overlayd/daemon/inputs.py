"""A UDP port on which one layer of a published stream comes in."""

import asyncio
import socket

from overlayd.daemon.batches import BatchSocket
from overlayd.daemon.driver import Driver


class UdpInput:
    def __init__(self, driver: Driver, sock: socket.socket) -> None:
        self.socket = sock
        self._driver = driver
        self._batches = BatchSocket(sock)
        self._loop = asyncio.get_running_loop()

    def feed(self, name: str, layer: int) -> None:
        """Starts reading, or turns what is read to another layer."""
        self._loop.add_reader(self.socket.fileno(), self.read, name, layer)

    def read(self, name: str, layer: int) -> None:
        self._driver.wake()
        for datagrams, _ in self._batches.receive():
            self._driver.host.relay.feed(name, layer, datagrams)

    def close(self) -> None:
        self._loop.remove_reader(self.socket.fileno())
        self.socket.close()
