"""Accepts connections. uvloop's own server spins when the process or the machine has no descriptor left."""

import asyncio
import errno
import logging
import socket
from collections.abc import Callable

log = logging.getLogger(__name__)

# Other work gets its turn after this many.
ACCEPTS_PER_TURN = 64
PAUSE = 0.25
_SHORTAGES = (errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM)


class Acceptor:
    def __init__(self, listener: socket.socket, new_protocol: Callable[[], asyncio.Protocol]) -> None:
        self._listener = listener
        self._new_protocol = new_protocol
        self._loop = asyncio.get_running_loop()
        self._attaching: set[asyncio.Task[None]] = set()
        self._resumption: asyncio.TimerHandle | None = None
        self._is_short = False
        self._resume()

    def close(self) -> None:
        if self._resumption is not None:
            self._resumption.cancel()
        for task in self._attaching:
            task.cancel()
        self._loop.remove_reader(self._listener.fileno())
        self._listener.close()

    def _resume(self) -> None:
        self._loop.add_reader(self._listener.fileno(), self._accept)

    def _accept(self) -> None:
        for _ in range(ACCEPTS_PER_TURN):
            try:
                sock, _address = self._listener.accept()
            except OSError as error:
                if error.errno in _SHORTAGES:
                    self._pause(error)
                return
            self._is_short = False
            task = self._loop.create_task(self._attach(sock))
            self._attaching.add(task)
            task.add_done_callback(self._attaching.discard)

    def _pause(self, error: OSError) -> None:
        if not self._is_short:
            log.warning("cannot accept connections, and will keep trying: %s", error.strerror)
        self._is_short = True
        self._loop.remove_reader(self._listener.fileno())
        self._resumption = self._loop.call_later(PAUSE, self._resume)

    async def _attach(self, sock: socket.socket) -> None:
        try:
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            await self._loop.connect_accepted_socket(self._new_protocol, sock)
        except OSError:
            sock.close()
