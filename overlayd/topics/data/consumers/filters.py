"""A consumer's filter, such as `price > 80 and venue.name in ["NYSE", "LSE"]`."""

import json
import math
import operator
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from overlayd.config.errors import quote
from overlayd.topics.data.fields import field_at

MAX_FILTER_CHARACTERS = 1000
MAX_COMPARISONS = 32
MAX_NESTING = 16

Test = Callable[[object], bool]

_NAME = r"(?:[^\W\d]\w*|`[^`]+`)"
_TOKEN = re.compile(
    rf"""(?P<number>[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.]))
    |(?P<string>"(?:[^"\\]|\\.)*"|'[^']*')
    |(?P<word>{_NAME}(?:\.{_NAME})*)
    |(?P<sign>[<>=!]=|[<>=()\[\],])
    |(?P<stray>\S+)""",
    re.VERBOSE,
)
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_CONSTANTS = {"true": True, "false": False, "null": None}
_KEYWORDS = ("and", "or", "not", "in")
# By exact type, since Python takes True for 1.
_KINDS = {int: "number", float: "number", str: "string", bool: "boolean", type(None): "null"}


class FilterError(ValueError):
    """`str()` says what is wrong, and where."""


class Filter(NamedTuple):
    text: str
    matches: Test


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


def parse_filter(text: str) -> Filter:
    if len(text) > MAX_FILTER_CHARACTERS:
        raise FilterError(f"it is longer than the limit of {MAX_FILTER_CHARACTERS:,} characters")
    return Filter(text, _Parser(text).whole())


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text):
        is_keyword = match[0].lower() in _KEYWORDS
        kind, spelling = ("sign", match[0].lower()) if is_keyword else (str(match.lastgroup), match[0])
        yield _Token(kind, spelling, match.start() + 1)
    yield _Token("end", "", len(text) + 1)


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens = _tokens(text)
        self._next = next(self._tokens)
        self._comparisons = 0

    def whole(self) -> Test:
        test = self._either(0)
        if self._next.kind != "end":
            raise self._expected("'and', 'or' or the end")
        return test

    def _either(self, depth: int) -> Test:
        tests = [self._both(depth)]
        while self._skip("or"):
            tests.append(self._both(depth))
        return tests[0] if len(tests) == 1 else lambda message: any(test(message) for test in tests)

    def _both(self, depth: int) -> Test:
        tests = [self._term(depth)]
        while self._skip("and"):
            tests.append(self._term(depth))
        return tests[0] if len(tests) == 1 else lambda message: all(test(message) for test in tests)

    def _term(self, depth: int) -> Test:
        if depth > MAX_NESTING:
            raise FilterError(f"it is nested deeper than the limit of {MAX_NESTING}")
        if self._skip("not"):
            negated = self._term(depth + 1)
            return lambda message: not negated(message)
        if self._skip("("):
            inner = self._either(depth + 1)
            self._require(")")
            return inner
        return self._comparison()

    def _comparison(self) -> Test:
        self._comparisons += 1
        if self._comparisons > MAX_COMPARISONS:
            raise FilterError(f"it has more comparisons than the limit of {MAX_COMPARISONS}")
        if self._next.kind != "word":
            raise self._expected("the name of a field")
        path = [name.strip("`") for name in re.findall(_NAME, self._take().text)]
        if self._skip("==") or self._skip("="):
            return _among(path, [self._value()], True)
        if self._skip("!="):
            return _among(path, [self._value()], False)
        if self._skip("in"):
            return _among(path, self._values(), True)
        if self._skip("not"):
            self._require("in")
            return _among(path, self._values(), False)
        if self._next.text not in _ORDERS:
            raise self._expected("one of == != < <= > >= in")
        order = _ORDERS[self._take().text]
        if self._next.text.lower() in _CONSTANTS:
            raise self._expected("a number or a string in quotes")
        return _ordered(path, order, self._value())

    def _values(self) -> list[object]:
        self._require("[")
        values = [self._value()]
        while self._skip(","):
            values.append(self._value())
        self._require("]")
        return values

    def _value(self) -> object:
        kind, text, _ = self._next
        value: object
        if kind == "number" and math.isfinite(float(text)):
            value = int(text) if text.lstrip("+-").isdigit() else float(text)
        elif kind == "string":
            try:
                value = text[1:-1] if text[0] == "'" else json.loads(text)
            except ValueError:
                raise self._expected("a string with JSON's escapes") from None
        elif text.lower() in _CONSTANTS:
            value = _CONSTANTS[text.lower()]
        else:
            raise self._expected("a number, a string in quotes, true, false or null")
        self._take()
        return value

    def _take(self) -> _Token:
        taken, self._next = self._next, next(self._tokens)
        return taken

    def _skip(self, sign: str) -> bool:
        return self._next[:2] == ("sign", sign) and bool(self._take())

    def _require(self, sign: str) -> None:
        if not self._skip(sign):
            raise self._expected(repr(sign))

    def _expected(self, what: str) -> FilterError:
        found = "the end" if self._next.kind == "end" else quote(self._next.text)
        return FilterError(f"expected {what} at column {self._next.column}, not {found}")


def _among(path: list[str], values: list[object], is_wanted: bool) -> Test:
    known = {(_KINDS[type(value)], value) for value in values}

    def test(message: object) -> bool:
        found = field_at(message, path)
        kind = _KINDS.get(type(found))
        return kind is not None and ((kind, found) in known) == is_wanted

    return test


def _ordered(path: list[str], order: Callable[[Any, Any], bool], value: object) -> Test:
    kind = _KINDS[type(value)]

    def test(message: object) -> bool:
        found = field_at(message, path)
        return _KINDS.get(type(found)) == kind and order(found, value)

    return test
