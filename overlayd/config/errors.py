"""Bad input, and the pieces that its messages are made of."""

from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice
from typing import NamedTuple

MAX_PROBLEMS = 10
_MAX_LISTED = 5
_MAX_QUOTED_CHARACTERS = 110
_MAX_CANDIDATES = 20_000

KeyPath = tuple[str | int, ...]


class InputError(Exception):
    """Something the user gave is wrong. `str()` is the whole message: file, place and cause."""


class Problem(NamedTuple):
    """One fault, at a path of keys and list positions."""

    path: KeyPath
    cause: str

    def __str__(self) -> str:
        return f"{format_path(self.path)}: {self.cause}" if self.path else self.cause


class ProblemsError(ValueError):
    """Raised by a validator to place faults below the value that it was given."""

    def __init__(self, problems: list[Problem]) -> None:
        super().__init__("; ".join(map(str, problems)))
        self.problems = problems


def too_many(path: KeyPath, limit: int) -> Problem:
    return Problem(path, f"has more entries than the limit of {limit:,}")


def refuse(problems: Iterable[Problem]) -> None:
    """Raise if there are any problems, drawing just enough to show that some go unlisted."""
    found = list(islice(problems, MAX_PROBLEMS + 1))
    if found:
        raise ProblemsError(found)


def quote(value: object) -> str:
    """A value as a message may show it: short, on one line and safe for a terminal."""
    if isinstance(value, dict):
        return "a mapping"
    if isinstance(value, list | tuple):
        return "a list"
    text = str(value)
    return repr(text if len(text) <= _MAX_QUOTED_CHARACTERS else text[:40] + "...")


def listed(names: list[str]) -> str:
    """`a, b and c`, kept short."""
    if len(names) > _MAX_LISTED:
        names = [*names[: _MAX_LISTED - 1], f"{len(names) - _MAX_LISTED + 1:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def first_few(names: list[str], most: int) -> str:
    """`a, b, c`, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def format_path(path: KeyPath) -> str:
    """`flows.f1.route[2]`, quoting the keys that would not read as one word."""
    text = ""
    for part in path:
        if isinstance(part, int):
            text += f"[{part}]"
        else:
            is_word = (
                len(part) <= _MAX_QUOTED_CHARACTERS and part.replace("-", "a").replace("_", "a").isalnum()
            )
            text += ("." if text else "") + (part if is_word else quote(part))
    return text


def suggestion(word: str, known: Iterable[str], nearness: float = 0.5) -> str:
    """The tail of a message that offers the nearest known word, or nothing if none is near."""
    spellings = {name.casefold(): name for name in islice(known, _MAX_CANDIDATES)}
    near = get_close_matches(word[:_MAX_QUOTED_CHARACTERS].casefold(), spellings, n=1, cutoff=nearness)
    return f"; did you mean {quote(spellings[near[0]])}?" if near else ""
