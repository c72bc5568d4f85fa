"""Reads JSON with the fast standard parser, and works out lines only when a message needs them."""

import json
import re
import unicodedata
from collections.abc import Iterator
from functools import cache

from overlayd.config.document import MAX_DEPTH, TOO_DEEP, Document, DocumentError
from overlayd.config.errors import KeyPath, format_path

_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"|[\[\]{},\n]|[^\s\[\]{},:"]+')


class _DuplicateKeyError(Exception):
    pass


def read_json(text: str) -> Document:
    """Raises `json.JSONDecodeError` for text that is not JSON at all, which may yet be YAML."""
    try:
        content = json.loads(
            text, object_pairs_hook=_mapping, parse_int=str, parse_float=str, parse_constant=str
        )
    except (_DuplicateKeyError, RecursionError):
        _lines(text)  # Meets the same fault, and knows where it is.
        raise DocumentError(1, TOO_DEEP) from None
    lines = cache(lambda: _lines(text))

    def line_of(path: KeyPath) -> int:
        while path not in lines():
            path = path[:-1]
        return lines()[path]

    return Document(content, line_of)


def _mapping(pairs: list[tuple[str, object]]) -> dict[str, object]:
    mapping = {unicodedata.normalize("NFC", key): value for key, value in pairs}
    if len(mapping) < len(pairs):
        raise _DuplicateKeyError
    return mapping


def _lines(text: str) -> dict[KeyPath, int]:
    lines: dict[KeyPath, int] = {(): 1}
    for path, line in _entries(text):
        if len(path) > MAX_DEPTH:
            raise DocumentError(line, TOO_DEEP)
        if path in lines:
            raise DocumentError(
                line, f"{format_path(path)}: duplicate key, first given on line {lines[path]}"
            )
        lines[path] = line
    return lines


def _entries(text: str) -> Iterator[tuple[KeyPath, int]]:
    """The path and line of every key and list item, for as far as the text is valid JSON."""
    path: list[str | int] = []
    line, starts_entry = 1, False
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token == "\n":
            line += 1
        elif token == ",":
            starts_entry = True
        elif token in ("]", "}"):
            path.pop()
            starts_entry = False
        else:
            if starts_entry:
                last = path[-1]
                path[-1] = (
                    last + 1 if isinstance(last, int) else unicodedata.normalize("NFC", json.loads(token))
                )
                yield tuple(path), line
            starts_entry = token in ("[", "{")
            if starts_entry:
                path.append(-1 if token == "[" else "")
