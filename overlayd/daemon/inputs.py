"""A UDP port on which one layer of a published stream comes in."""

import asyncio
import socket

from overlayd.daemon.batches import BatchSocket
from overlayd.daemon.driver import Driver
from overlayd.daemon.refusal import conflict
from overlayd.daemon.resolver import Resolver
from overlayd.daemon.sockets import open_input, preferred
from overlayd.daemon.waiting import until
from overlayd.model.address import Endpoint
from overlayd.model.errors import InputError, quote

LOOKUP_TIMEOUT = 5.0


async def open_named_input(resolver: Resolver, key: str, address: Endpoint) -> socket.socket:
    """Raises a `Refusal` that names `key`. Looking the host up does not hold up the loop."""
    if not await until(lambda: resolver.addresses(address.host), LOOKUP_TIMEOUT):
        raise conflict(f"{key}: cannot resolve {quote(address.host)}")
    try:
        return open_input(key, address._replace(host=preferred(resolver.addresses(address.host))))
    except InputError as error:
        raise conflict(str(error)) from None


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
        try:
            for datagrams, _ in self._batches.receive():
                self._driver.host.relay.feed(name, layer, datagrams)
        except Exception as error:
            self._driver.fail(error)

    def close(self) -> None:
        self._loop.remove_reader(self.socket.fileno())
        self.socket.close()
