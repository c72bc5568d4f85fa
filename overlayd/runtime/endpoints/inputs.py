"""A UDP port on which a stream comes in, for a tree or a mesh."""

import asyncio
from collections.abc import Callable
from typing import Self

from overlayd.config.address import split_zone
from overlayd.config.errors import InputError, quote
from overlayd.config.udp_address import UdpAddress
from overlayd.runtime.api_error import conflict
from overlayd.runtime.driver import Driver
from overlayd.runtime.net.sockets import open_input, plain_ip, preferred
from overlayd.runtime.net.udp_offload import BatchSocket
from overlayd.runtime.resolver import Resolver

LOOKUP_TIMEOUT = 5.0


class UdpInput:
    def __init__(self, driver: Driver, key: str, address: UdpAddress, host: str | None = None) -> None:
        """Raises an `InputError` that names `key`. `host` is what the name in `address` stands for."""
        self._address = binding = address.binding
        self.socket = open_input(key, binding._replace(host=host or binding.host))
        self._driver = driver
        self._batches = BatchSocket(self.socket)
        self._take: Callable[[list[bytes]], object] | None = None
        self._loop = asyncio.get_running_loop()
        driver.inputs[self.socket] = f"udp://{binding}"

    @classmethod
    async def open(cls, driver: Driver, resolver: Resolver, key: str, address: UdpAddress) -> Self:
        """Raises a `RequestError` instead. Looking the host up does not hold up the loop."""
        host = address.binding.host
        try:
            found = await asyncio.wait_for(resolver.resolve(host), LOOKUP_TIMEOUT)
            return cls(driver, key, address, preferred(found))
        except TimeoutError:
            raise conflict(f"{key}: cannot resolve {quote(host)}") from None
        except InputError as error:
            raise conflict(str(error)) from None

    def feed(self, address: UdpAddress, take: Callable[[list[bytes]], object]) -> None:
        """Starts reading from the senders that `address` allows, or turns what is read elsewhere."""
        self._address, self._take = address, take
        self._loop.add_reader(self.socket.fileno(), self.read)

    def read(self) -> None:
        if self._take is None:
            return
        self._driver.wake()
        sources, block = self._address.sources, self._address.block
        try:
            for datagrams, source in self._batches.receive():
                sender = plain_ip(split_zone(source[0])[0])
                if sender in sources if sources else sender not in block:
                    self._take(datagrams)
        except Exception as error:
            self._driver.fail(error)

    def close(self) -> None:
        del self._driver.inputs[self.socket]
        self._loop.remove_reader(self.socket.fileno())
        self.socket.close()
