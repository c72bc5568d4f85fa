"""The daemon's log: plain or JSON, with a limit on how often each message may appear."""

import json
import logging
import os
import select
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Self, TextIO

from overlayd.config.host.schema import HostConfig

MAX_BACKLOG_BYTES = 256 << 10
log = logging.getLogger(__name__)

BURST = 20
WINDOW = 10.0
MAX_WINDOWS = 256
MAX_MESSAGE_CHARACTERS = 2000


def one_line(text: str) -> str:
    """Escapes whatever could start a line or steer a terminal, since peers choose some of the text."""
    if len(text) > MAX_MESSAGE_CHARACTERS:
        text = text[:MAX_MESSAGE_CHARACTERS] + "..."
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


class _PlainFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = f"{self.formatTime(record)} {record.levelname} {one_line(record.getMessage())}"
        if count := getattr(record, "suppressed", 0):
            line += f" (the last of {count} such messages suppressed)"
        trace = self.formatException(record.exc_info).split("\n") if record.exc_info else []
        # Indented, so that only a real entry starts at the margin.
        return "\n    ".join([line, *map(one_line, trace)])


class _JsonFormatter(logging.Formatter):
    def __init__(self, host: str) -> None:
        super().__init__()
        self._host = host

    def format(self, record: logging.LogRecord) -> str:
        entry: dict[str, object] = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "host": self._host,
            "logger": record.name,
            "message": record.getMessage()[:MAX_MESSAGE_CHARACTERS],
        }
        if count := getattr(record, "suppressed", 0):
            entry["suppressed"] = count
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def _fill_standard_descriptors() -> None:
    """If one was closed, the next socket or file would take its number, and the log would go there."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(descriptor)


class Stderr:
    """A reader that stalls or goes away costs log lines, and no more.

    It asks before each write, since making the descriptor non-blocking would affect all who share it.
    """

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


@dataclass
class _Window:
    ends_at: float
    count: int = 0
    last_suppressed: logging.LogRecord | None = None


class Log(logging.Handler):
    """A message is one place in the code, whatever it fills in: that is what a peer cannot vary."""

    def __init__(self, stream: TextIO | None = None, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self.is_json = False
        _fill_standard_descriptors()
        self._stderr = Stderr()
        self._output = logging.StreamHandler(stream or self._stderr)
        self._clock = clock
        self._windows: dict[tuple[str, int], _Window] = {}
        # What is logged while the config is being read waits for the format that it names.
        self._early: list[logging.LogRecord] | None = []

    @contextmanager
    def installed(self) -> Iterator[Self]:
        root = logging.getLogger()
        level = root.level
        root.addHandler(self)
        logging.captureWarnings(True)
        try:
            yield self
        finally:
            self.report_suppressed(is_final=True)
            logging.captureWarnings(False)
            root.removeHandler(self)
            root.setLevel(level)

    def configure(self, config: HostConfig) -> None:
        self.is_json = config.log_format == "json"
        self._output.setFormatter(_JsonFormatter(config.name) if self.is_json else _PlainFormatter())
        logging.getLogger().setLevel(config.log_level.upper())
        early, self._early = self._early or [], None
        for record in early:
            if log.isEnabledFor(record.levelno):
                self.handle(record)

    def emit(self, record: logging.LogRecord) -> None:
        if self._early is not None:
            self._early.append(record)
            return
        place, now = (record.pathname, record.lineno), self._clock()
        if place in self._windows and self._windows[place].ends_at <= now:
            self._end(place)
        if place not in self._windows and len(self._windows) >= MAX_WINDOWS:
            self._end(next(iter(self._windows)))
        window = self._windows.setdefault(place, _Window(now + WINDOW))
        window.count += 1
        if window.count <= BURST:
            self._output.emit(record)
        else:
            window.last_suppressed = record

    def report_suppressed(self, is_final: bool = False) -> None:
        """Call it now and then, so that counts and a backlog do not wait for the next message."""
        self.acquire()
        try:
            self._stderr.flush()
            if self._stderr.dropped and not self._stderr.is_behind:
                log.warning("%d entries were dropped, since the log took no more", self._stderr.dropped)
                self._stderr.dropped = 0
            for place, window in list(self._windows.items()):
                if is_final or window.ends_at <= self._clock():
                    self._end(place)
        finally:
            self.release()

    def _end(self, place: tuple[str, int]) -> None:
        window = self._windows.pop(place)
        if (record := window.last_suppressed) is not None:
            record.__dict__["suppressed"] = window.count - BURST
            self._output.emit(record)
