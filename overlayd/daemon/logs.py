"""The daemon's log: plain or JSON, with a limit on how often each message may appear."""

import json
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Self, TextIO

from overlayd.config.host.schema import HostConfig
from overlayd.daemon.stderr import Stderr, fill_standard_descriptors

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
        fill_standard_descriptors()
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
