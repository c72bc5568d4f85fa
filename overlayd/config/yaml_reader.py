"""Builds a document from YAML parser events, so that limits apply before anything is expanded."""

import re
import unicodedata
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from math import inf
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.reader import ReaderError

from overlayd.config.base import BareNull, is_null
from overlayd.config.document import MAX_ALIASED_VALUES, MAX_DEPTH, TOO_DEEP, Document, DocumentError
from overlayd.config.errors import KeyPath, Problem, format_path, quote, too_many

_NULLS = frozenset({"", "~", "null", "Null", "NULL"})
_CORE_TAG = "tag:yaml.org,2002:"
_HARMLESS_TAGS = frozenset(
    {"!", *(_CORE_TAG + name for name in ("str", "int", "float", "bool", "map", "seq"))}
)

# Above this, the parser that is written in Python takes over a second.
_LARGE_CHARACTERS = 100_000
# What libyaml, which knows YAML 1.1, would take for a line end or for another token than YAML 1.2 does.
_READ_OTHERWISE = re.compile(r"[\x85\u2028\u2029\ufeff]|[\s\[{,](?:[?:]\S|[&*][\w-]*[?:%@`])")

# Common slips that the parser describes badly: what to look for on the faulty line, and what to say.
_SLIPS = (
    (r"^ *\t", "indent with spaces, not tabs"),
    (r"^```", "remove the Markdown fence"),
    (r"\[[0-9a-fA-F]*:[0-9a-fA-F:.]*\]:", "put an IPv6 address in quotes"),
)


class _MergeKey(str):
    """An unquoted `<<`."""

    __slots__ = ()


@dataclass(slots=True)
class _Open:
    """A list or mapping whose end has not been reached."""

    value: Any
    line: int
    anchor: str | None
    limit: int | None
    size: int = 1
    key: str | None = None
    merged: list[dict[str, object]] = field(default_factory=list)


def read_yaml(text: str, limits: Mapping[str, int] = {}) -> Document:
    """`limits` has the most entries under some top-level keys. Reading stops at one more."""
    if len(text) > _LARGE_CHARACTERS and not _READ_OTHERWISE.search(text):
        import yaml

        # Its objections are not final: it refuses a little that YAML 1.2 allows.
        with suppress(yaml.YAMLError):
            return _Builder(limits).build(yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader)))
    builder = _Builder(limits)
    try:
        with warnings.catch_warnings(action="ignore"):
            return builder.build(YAML(typ="safe", pure=True).parse(text))
    except MarkedYAMLError as error:
        raise _syntax_error(error, text) from None
    except ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise DocumentError(
            line, f"not YAML or JSON: it holds the character U+{error.character:04X}"
        ) from None
    # The parser asserts on an unknown %YAML version, and trips over escapes beyond Unicode.
    except (YAMLError, AssertionError, ValueError, OverflowError) as error:
        raise DocumentError(builder.line, f"not valid YAML: {quote(error)}") from None


def _syntax_error(error: MarkedYAMLError, text: str) -> DocumentError:
    mark = error.problem_mark or error.context_mark
    cause = f"not valid YAML at column {mark.column + 1}: {error.problem or error.context}"
    line = text.split("\n", mark.line + 1)[: mark.line + 1][-1]
    advice = [advice for pattern, advice in _SLIPS if re.search(pattern, line[:1000])]
    # YAML takes a no-break space as text, so the parser may only stumble some lines later.
    if odd_space := re.search(r"(?:^ *|:)\xa0", text[: mark.index + 1], re.MULTILINE):
        number = text.count("\n", 0, odd_space.end()) + 1
        advice.append(f"line {number} has a no-break space where a plain space is needed")
    if advice:
        cause += f"; {advice[0]}"
    elif error.context_mark is not None and error.context_mark.line != mark.line:
        cause += f" ({error.context} that starts on line {error.context_mark.line + 1})"
    return DocumentError(mark.line + 1, cause)


class _Builder:
    def __init__(self, limits: Mapping[str, int]) -> None:
        self._limits = limits
        self._largest_limit = max(limits.values(), default=inf)
        self.root: object = None
        self.line = 1
        self._open: list[_Open] = []
        self._anchors: dict[str, tuple[object, int]] = {}
        self._aliased_values = 0
        # By a container's id: the container, which keeps that id in use, and the line of each entry.
        self._lines: dict[int, tuple[object, dict[str | int, int]]] = {}

    def build(self, events: Iterable[Any]) -> Document:
        for event in events:
            self._feed(event)
        return Document(self.root, self.line_of)

    def _feed(self, event: Any) -> None:
        self.line = event.start_mark.line + 1
        tag = getattr(event, "tag", None)
        if tag is not None and tag not in _HARMLESS_TAGS:
            shown = quote(tag.replace(_CORE_TAG, "!!"))
            raise DocumentError(
                self.line, f"the tag {shown} is not supported; quote text that starts with '!'"
            )
        match type(event).__name__:
            case "ScalarEvent":
                self._add(_scalar(event), 1, self.line, event.anchor)
            case "AliasEvent":
                self._add_alias(event.anchor)
            case "MappingStartEvent":
                self._begin({}, event.anchor)
            case "SequenceStartEvent":
                self._begin([], event.anchor)
            case "MappingEndEvent" | "SequenceEndEvent":
                self._end()

    def line_of(self, path: KeyPath) -> int:
        value: Any = self.root
        line = 1
        for part in path:
            _, lines = self._lines.get(id(value), (None, {}))
            if part not in lines:
                break
            value, line = value[part], lines[part]
        return line

    def _begin(self, container: object, anchor: str | None) -> None:
        if len(self._open) >= MAX_DEPTH:
            raise DocumentError(self.line, TOO_DEEP)
        if not self._open:
            self._require_first_document()
        self._lines[id(container)] = (container, {})
        key = self._open[0].key if len(self._open) == 1 else None
        self._open.append(_Open(container, self.line, anchor, self._limits.get(key or "")))

    def _end(self) -> None:
        done = self._open.pop()
        for source in done.merged:
            for key, value in source.items():
                if key not in done.value:
                    done.value[key] = value
                    self._lines_in(done.value)[key] = self._lines_in(source)[key]
        self._add(done.value, done.size, done.line, done.anchor)

    def _add_alias(self, anchor: str) -> None:
        if anchor not in self._anchors:
            raise DocumentError(
                self.line, f"the alias {quote('*' + anchor)} has no complete anchor before it"
            )
        value, size = self._anchors[anchor]
        self._aliased_values += size
        if self._aliased_values > MAX_ALIASED_VALUES:
            raise DocumentError(self.line, f"aliases expand past the limit of {MAX_ALIASED_VALUES:,} values")
        self._add(value, size, self.line, None)

    def _add(self, value: object, size: int, line: int, anchor: str | None) -> None:
        if anchor is not None:
            self._anchors[anchor] = (value, size)
        if not self._open:
            # A stray `---` at either end of the file makes an empty document, which does no harm.
            if not is_null(value):
                self._require_first_document()
                self.root = value
            return
        parent = self._open[-1]
        parent.size += size
        if isinstance(parent.value, list):
            self._lines_in(parent.value)[len(parent.value)] = line
            parent.value.append(value)
        elif parent.key is None:
            parent.key = self._new_key(parent, value, line)
        elif isinstance(parent.key, _MergeKey):
            sources: list[Any] = value if isinstance(value, list) else [value]
            if not all(isinstance(source, dict) for source in sources):
                raise DocumentError(line, "the merge key '<<' takes a mapping or a list of mappings")
            parent.merged.extend(sources)
            parent.key = None
        else:
            parent.value[parent.key] = value
            parent.key = None
        if len(parent.value) > (parent.limit or self._largest_limit):
            past_all = Problem(self._path(), f"has over {self._largest_limit:,} entries, more than any limit")
            raise DocumentError(line, str(too_many(self._path(), parent.limit) if parent.limit else past_all))

    def _new_key(self, parent: _Open, value: object, line: int) -> str:
        if isinstance(value, _MergeKey):
            return value
        if not isinstance(value, str):
            raise DocumentError(line, f"a key must be text, not {quote(value)}; put it in quotes")
        key = unicodedata.normalize("NFC", str(value))
        lines = self._lines_in(parent.value)
        if key in lines:
            raise DocumentError(
                line, f"{format_path((*self._path(), key))}: duplicate key, first given on line {lines[key]}"
            )
        lines[key] = line
        return key

    def _path(self) -> KeyPath:
        """Of the innermost container."""
        return tuple(len(outer.value) if outer.key is None else outer.key for outer in self._open[:-1])

    def _lines_in(self, container: object) -> dict[str | int, int]:
        return self._lines[id(container)][1]

    def _require_first_document(self) -> None:
        if self.root is not None:
            raise DocumentError(self.line, "a second YAML document starts here; a file holds one")


def _scalar(event: Any) -> str:
    text: str = event.value
    if event.style or event.tag is not None:
        # YAML reads JSON's escaped surrogate pairs as two halves; join them.
        return text.encode("utf-16", "surrogatepass").decode("utf-16", "surrogatepass")
    if text in _NULLS:
        return BareNull(text)
    return _MergeKey(text) if text == "<<" else text
