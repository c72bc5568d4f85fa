"""Tells systemd how the daemon is doing, by the protocol of sd_notify(3)."""

import logging
import os
import re
import socket
import time
from collections import deque
from collections.abc import Mapping
from math import inf

from overlayd.daemon.logs import one_line

log = logging.getLogger(__name__)

MAX_UNSENT = 16
# systemd advises two in each period; a third leaves room for a busy moment.
BEATS_PER_PERIOD = 3
SHORTEST_BEAT = 0.01


class Notifier:
    """Does nothing unless `NOTIFY_SOCKET` is set. It never makes the event loop wait."""

    def __init__(self, environ: Mapping[str, str]) -> None:
        address = environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        # Seconds between calls of `beat`.
        self.beat_interval = _watchdog_period(environ) / BEATS_PER_PERIOD if address else inf
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) if address else None
        if self._socket is not None:
            self._socket.setblocking(False)
        self._unsent: deque[bytes] = deque(maxlen=MAX_UNSENT)
        self._status = ""
        self._has_failed = False

    def ready(self, status: str) -> None:
        self._announce(status, "READY=1")

    def reloading(self) -> None:
        self._announce("reloading", "RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        self._announce("stopping", "STOPPING=1")

    def status(self, status: str) -> None:
        if status != self._status:
            self._announce(status)

    def beat(self) -> None:
        """Feeds the watchdog, if there is one, and sends what had no room earlier."""
        if self.beat_interval < inf and not self._unsent:
            self._unsent.append(b"WATCHDOG=1")
        self._flush()

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()

    def _announce(self, status: str, *fields: str) -> None:
        self._status = status
        self._unsent.append("\n".join([*fields, f"STATUS={one_line(status)[:500]}"]).encode())
        self._flush()

    def _flush(self) -> None:
        try:
            while self._socket is not None and self._unsent:
                self._socket.sendto(self._unsent[0], self._address)
                self._unsent.popleft()
        except BlockingIOError:
            pass
        except OSError as error:
            if not self._has_failed:
                log.warning("cannot notify the service manager at NOTIFY_SOCKET: %s", error.strerror or error)
            self._has_failed = True


def _watchdog_period(environ: Mapping[str, str]) -> float:
    period, own_pid = environ.get("WATCHDOG_USEC", ""), str(os.getpid())
    if not re.fullmatch(r"[1-9][0-9]{0,19}", period) or environ.get("WATCHDOG_PID", own_pid) != own_pid:
        return inf
    return max(int(period) / 1e6, BEATS_PER_PERIOD * SHORTEST_BEAT)
