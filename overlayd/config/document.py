"""A parsed YAML or JSON file, and the limits that both readers keep.

Readers guess no types: every number stays the text that was typed, and the field that receives it
decides what it means. That is how `010` stays a name and `1e6` becomes a rate.
"""

from collections.abc import Callable
from typing import NamedTuple

from overlayd.config.errors import KeyPath

MAX_FILE_BYTES = 32 << 20
MAX_DEPTH = 32
MAX_ALIASED_VALUES = 1_000_000

TOO_DEEP = f"nested more deeply than the limit of {MAX_DEPTH} levels"


class Document(NamedTuple):
    """Dicts, lists and text, and a way to find the line of a path (or of as much of it as exists)."""

    content: object
    line_of: Callable[[KeyPath], int]


class DocumentError(Exception):
    """The text is not a document that can be read."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(cause)
        self.line = line
