"""Standard error as a daemon needs it: a reader that stalls or goes away costs log lines, and no more."""

import os
import select
from collections import deque
from contextlib import suppress

MAX_BACKLOG_BYTES = 256 << 10


def fill_standard_descriptors() -> None:
    """If one was closed, the next socket or file would take its number, and the log would go there."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(descriptor)


class Stderr:
    """It asks before each write, since making the descriptor non-blocking would affect all who share it."""

    def __init__(self, descriptor: int = 2) -> None:
        self.dropped = 0
        self._descriptor = descriptor
        self._room = select.poll()
        self._room.register(descriptor, select.POLLOUT)
        self._backlog: deque[bytes] = deque()
        self._size = 0

    @property
    def is_behind(self) -> bool:
        return bool(self._backlog)

    def write(self, entry: str) -> None:
        if self._size >= MAX_BACKLOG_BYTES:
            self.dropped += 1
        else:
            self._backlog.append(entry.encode(errors="backslashreplace"))
            self._size += len(self._backlog[-1])

    def flush(self) -> None:
        with suppress(OSError):
            while self._backlog and self._room.poll(0):
                # A pipe that has room at all has this much.
                written = os.write(self._descriptor, self._backlog[0][: select.PIPE_BUF])
                self._size -= written
                if rest := self._backlog.popleft()[written:]:
                    self._backlog.appendleft(rest)
