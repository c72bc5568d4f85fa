"""Makes a key file, and takes it through the three stages of a rotation. Comments stay in it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from overlayd.config.atomic_write import create_file, folder_locked, replace_private_file
from overlayd.config.errors import InputError
from overlayd.config.keys.key_file import KEY_BYTES, MAX_FILE_BYTES, MAX_KEYS, format_key, keys_by_line
from overlayd.config.text import read_text


def new_key_line() -> str:
    return format_key(os.urandom(KEY_BYTES))


def ensure_key_file(path: Path) -> bool:
    """Says whether it made the file. Of several callers at once, exactly one does."""
    return not os.path.lexists(path) and create_file(path, new_key_line() + "\n")


def add_key(path: Path) -> None:
    with _editing(path) as (lines, places):
        if len(places) == MAX_KEYS:
            raise InputError(f"{path}: holds {MAX_KEYS} keys already, which is the limit; --retire first")
        lines.append(new_key_line())


def promote_key(path: Path) -> None:
    """The last key becomes the first."""
    with _editing(path) as (lines, places):
        if len(places) == 1:
            raise InputError(f"{path}: holds one key, so there is none to promote; --add one first")
        lines.insert(places[0], lines.pop(places[-1]))


def retire_keys(path: Path) -> None:
    """Only the first key stays."""
    with _editing(path) as (lines, places):
        for place in reversed(places[1:]):
            del lines[place]


@contextmanager
def _editing(path: Path) -> Iterator[tuple[list[str], list[int]]]:
    """The lines to change, and the indexes of those that hold keys."""
    with folder_locked(path):
        text = read_text(path, MAX_FILE_BYTES)
        places = [number - 1 for number in keys_by_line(text, path)]
        lines = text.removesuffix("\n").split("\n")
        yield lines, places
        replace_private_file(path, "\n".join(lines) + "\n")
