"""Keeps text from files, arguments and other hosts from steering the terminal."""

import logging
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO, cast

from overlayd.config import plausibility

# Control characters, and those that would reorder the rest of a line.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def printable_json(text: str) -> str:
    """The same value. JSON has tabs and line ends only between its tokens, and the others only in strings."""
    return _UNPRINTABLE.sub(lambda found: " " if found[0] < " " else f"\\u{ord(found[0]):04x}", text)


class _Escaping:
    """Stands in for a standard stream. Its `buffer` still takes any bytes."""

    def __init__(self, stream: TextIO) -> None:
        self.unescaped = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self.unescaped, name)

    def write(self, text: str) -> int:
        self.unescaped.write(printable_lines(text))
        return len(text)


def unescaped(stream: TextIO) -> TextIO:
    """For what draws on the terminal, and escapes its text itself."""
    return stream.unescaped if isinstance(stream, _Escaping) else stream


@contextmanager
def escaping_output() -> Iterator[None]:
    with ExitStack() as stack:
        for stream, redirect in ((sys.stdout, redirect_stdout), (sys.stderr, redirect_stderr)):
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")
                stack.enter_context(redirect(cast(TextIO, _Escaping(stream))))
        yield


@contextmanager
def printing_doubts() -> Iterator[None]:
    """For every command but `run`, which has a log."""
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("warning: %(message)s"))
    plausibility.log.addHandler(handler)
    plausibility.log.propagate = False
    try:
        yield
    finally:
        plausibility.log.removeHandler(handler)
        plausibility.log.propagate = True
