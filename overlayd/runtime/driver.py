"""Runs a host on real sockets and the real clock: feed it, send what it returns, set one timer."""

import asyncio
import os
import socket
import sys
import time
from collections.abc import Callable, Coroutine, Sequence
from contextlib import suppress
from itertools import groupby
from math import inf
from operator import itemgetter

from overlayd.cluster.rejoin import LONG_PAUSE
from overlayd.config.address import split_zone
from overlayd.host.host import Host
from overlayd.host.kind import TrafficKind
from overlayd.host.settings import HostSettings
from overlayd.runtime.net.tcp import TcpPort
from overlayd.runtime.net.udp import CAN_TRACE, UdpPort
from overlayd.runtime.resolver import Resolver
from overlayd.session.peer import Address

# uvloop's timers count whole milliseconds and may fire early; a shorter wait would spin.
SHORTEST_WAIT = 0.001
STALE_CLOCK = 0.001
# A shorter rest would save no turns.
LEAST_REST = 0.002
# A busy host flushes thousands of times a second, and a task that waits need not look each time.
LOOK_GAP = 0.004

_ADDRESS, _DATAGRAM = itemgetter(0), itemgetter(1)


def time_asleep() -> float:
    """How long the machine has been suspended in all, where the system tells."""
    return time.clock_gettime(time.CLOCK_BOOTTIME) - time.monotonic() if sys.platform == "linux" else 0.0


class Driver:
    def __init__(
        self, settings: HostSettings, kinds: Sequence[TrafficKind], udp_socket: socket.socket
    ) -> None:
        self.host = Host(settings, kinds, os.urandom, time.monotonic())
        self.host.tracer.is_enabled = CAN_TRACE
        self.udp = UdpPort(udp_socket, self._deliver, self._note_expiry)
        self.tcp = TcpPort(self._deliver, self._note_congestion)
        # They run after each transmission, to pick up what else the host has to say.
        self.on_flushed: list[Callable[[], None]] = []
        # The UDP sockets that are read, with their names in the metrics.
        self.inputs = {udp_socket: "overlay"}
        self.sent_bytes = 0
        self.received_bytes = 0
        self._loop = asyncio.get_running_loop()
        # An error in the host leaves its state unknown, so the daemon ends and can be restarted.
        self.failure: asyncio.Future[Exception] = self._loop.create_future()
        is_ipv4_only = udp_socket.family == socket.AF_INET and not settings.tcp
        self._resolver = Resolver(socket.AF_INET if is_ipv4_only else socket.AF_UNSPEC)
        # Contacts come without a zone. A link-local one is on the link where this host listens or joins.
        named = [settings.advertised_host or "", *(address.host for address in settings.join)]
        self._zone = next((zone for _, zone in map(split_zone, named) if zone), "")
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = inf
        self._is_resting = False
        self._slept = time_asleep()
        self._flush_handle: asyncio.Handle | None = None
        # None while nobody waits.
        self._changed: asyncio.Event | None = None

    async def start(self, listener: socket.socket) -> None:
        await self.tcp.listen(listener)
        self.wake()

    def close(self) -> None:
        self.udp.close()
        self.tcp.close()
        self.failure.cancel()
        for handle in (self._timer, self._flush_handle):
            if handle is not None:
                handle.cancel()

    def wake(self) -> None:
        """Brings the host up to now, and has it transmit once the loop has read what is waiting.

        Call it before doing anything to the host from outside.
        """
        if self._flush_handle is None and not self.failure.done():
            self._flush_handle = self._loop.call_soon(self._flush)
            try:
                self.host.advance(time.monotonic())
                slept_before, self._slept = self._slept, time_asleep()
                if self._slept > slept_before + LONG_PAUSE:
                    self.host.note_suspension(self._slept - slept_before)
            except Exception as error:
                self.fail(error)

    async def until(
        self, condition: Callable[[], object], seconds: float | None = None, gap: float = LOOK_GAP
    ) -> bool:
        """Says whether it came true in time. Looks after a flush or a `notify`, at most once in `gap`."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not condition():
                    changed = self._changed = self._changed or asyncio.Event()
                    await asyncio.sleep(gap)
                    await changed.wait()
        return bool(condition())

    def notify(self) -> None:
        """Call it when something outside the host has changed that `until` may be waiting for."""
        if self._changed is not None:
            self._changed.set()
            self._changed = None

    def _deliver(self, datagrams: list[bytes], source: Address) -> bool:
        self.wake()
        self.received_bytes += sum(map(len, datagrams))
        try:
            return self.host.receive_all(datagrams, source, None if source.tcp else self.udp.arrived_at)
        except Exception as error:
            self.fail(error)
            return False

    def _note_expiry(self, destination: Address, router: str, quote: bytes) -> None:
        self.wake()
        try:
            self.host.tracer.note_expiry(destination, router, quote)
        except Exception as error:
            self.fail(error)

    def _note_congestion(self, address: Address, is_congested: bool) -> None:
        if is_congested:
            self.host.exchange.congested.add(address)
        elif address in self.host.exchange.congested:
            self.host.exchange.congested.remove(address)
            self.wake()
            self.host.transport.recheck()

    def _flush(self) -> None:
        self._flush_handle = None
        try:
            # Packets bear the host's time, so a scrape or a plan since `wake` would pass for a queue.
            if (now := time.monotonic()) > self.host.exchange.now + STALE_CLOCK:
                self.host.advance(now)
            for address, addressed in groupby(self.host.transmit(), _ADDRESS):
                self._send(list(map(_DATAGRAM, addressed)), address)
            while self.host.tracer.probes:
                probe = self.host.tracer.probes.pop(0)
                self.sent_bytes += len(probe.datagram)
                self.udp.send_probe(probe)
            self.host.after_send()
            for listener in self.on_flushed:
                listener()
        except Exception as error:
            self.fail(error)
        self.notify()
        if self.host.is_behind:
            self._loop.call_soon(self.wake)
        elif self._is_resting:
            return
        elif (slack := self.host.slack) >= LEAST_REST:
            self._is_resting = True
            self.udp.pause()
            self._set_timer(self.host.exchange.now + slack, self._end_rest)
        elif self.host.deadline < self._timer_at:
            self._set_timer(self.host.deadline, self._on_timer)

    def _set_timer(self, at: float, call: Callable[[], None]) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._timer_at = at
        self._timer = self._loop.call_later(max(at - time.monotonic(), SHORTEST_WAIT), call)

    def _end_rest(self) -> None:
        self._is_resting = False
        self._set_timer(min(self.host.deadline, time.monotonic() + 1), self._on_timer)
        self.udp.resume()
        if self.host.deadline <= time.monotonic():
            self.wake()

    def _send(self, datagrams: list[bytes], address: Address) -> None:
        port = self.tcp if address.tcp else self.udp
        for host in self._resolver.addresses(address.host):
            if self._zone and host.lower().startswith("fe80:") and "%" not in host:
                host += f"%{self._zone}"
            self.sent_bytes += sum(map(len, datagrams))
            port.send(datagrams, address if host == address.host else address._replace(host=host))

    def _on_timer(self) -> None:
        self._timer, self._timer_at = None, inf
        self.wake()

    def supervise(self, work: Coroutine[None, None, None]) -> asyncio.Task[None]:
        """Runs something that the daemon must not carry on without."""

        def check(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and isinstance(error := task.exception(), Exception):
                self.fail(error)

        task = self._loop.create_task(work)
        task.add_done_callback(check)
        return task

    def fail(self, error: Exception) -> None:
        if not self.failure.done():
            self.failure.set_result(error)
            self.notify()
