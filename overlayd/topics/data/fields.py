"""Finds and removes the fields of a message."""

from collections.abc import Sequence

MISSING = object()


def field_at(document: object, path: Sequence[str]) -> object:
    for name in path:
        if not isinstance(document, dict):
            return MISSING
        document = document.get(name, MISSING)
    return document


def remove_field(document: object, dotted: str) -> None:
    """Errs towards hiding: it looks into every item of a list, and a dot may also be part of a name."""
    if isinstance(document, list):
        for item in document:
            remove_field(item, dotted)
    elif isinstance(document, dict):
        document.pop(dotted, None)
        dot = dotted.find(".")
        while dot >= 0:
            remove_field(document.get(dotted[:dot]), dotted[dot + 1 :])
            dot = dotted.find(".", dot + 1)
