"""Rates, durations and plain numbers, as people type them."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator

from overlayd.config.errors import Problem, quote

MEGABIT = 1e6
MIN_CAPACITY = 1.0
MAX_RATE = 1e15
MAX_DURATION = 1e9

_MAX_CHARACTERS = 64
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_NUMBER = rf"(?:{_DIGITS}(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]{{1,3}})?"
_QUANTITY = re.compile(rf"({_NUMBER}) *((?:[^\W\d_]|[/ ])*)")
_NOT_FINITE = re.compile(r"\.?(nan|inf|infinity)", re.IGNORECASE)
_RATE_UNIT = re.compile(
    r"(?P<prefix>kilo|mega|giga|tera|peta|[kmgt]i?|p)? ?"
    r"(?:(?P<what>bits?|bytes?|b)(?P<per_second>ps|(?: ?/ ?| per )(?:s|sec|second))?)?",
    re.IGNORECASE,
)
_MULTIPLES = {
    "": 1,
    **dict.fromkeys(("k", "kilo"), 10**3),
    **dict.fromkeys(("m", "mega"), 10**6),
    **dict.fromkeys(("g", "giga"), 10**9),
    **dict.fromkeys(("t", "tera"), 10**12),
    **dict.fromkeys(("p", "peta"), 10**15),
    **{"ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40},
}
_SECONDS = {
    spelling: Decimal(seconds)
    for seconds, spellings in {
        "1e-9": "ns nsec nanosecond nanoseconds",
        "1e-6": "us \N{GREEK SMALL LETTER MU}s usec microsecond microseconds",
        "1e-3": "ms msec msecs millisecond milliseconds",
        "1": "s sec secs second seconds",
        "60": "m min mins minute minutes",
        "3600": "h hr hrs hour hours",
        "86400": "d day days",
    }.items()
    for spelling in spellings.split()
}
_RATE_EXAMPLE = "a rate, such as 6Mbps, 750kB/s or 1e6"
_DURATION_EXAMPLE = "a duration, such as 20ms, 1.5s or 2m"
_SHARE_EXAMPLE = "a share, such as 0.01 or 1%"


def parse_rate(value: object) -> float:
    """Bits per second. A lower-case `b` is a bit and a capital `B` a byte; `m` is always mega."""
    number, unit = _split(_unsigned_text(value, _RATE_EXAMPLE), value, _RATE_EXAMPLE)
    rate = float(number * _bits_per_second(unit, value))
    if rate > MAX_RATE:
        raise ValueError(f"{quote(value)} is above the largest rate, {format_rate(MAX_RATE)}")
    return rate


def parse_duration(value: object) -> float:
    """Seconds. Parts may follow one another, largest first, as in `1m30s`."""
    parts = re.split(r"(?<=[dhmsncr]) *(?=[0-9])", _unsigned_text(value, _DURATION_EXAMPLE).lower())
    total, previous_unit = Decimal(0), Decimal("inf")
    for part in parts:
        number, spelling = _split(part, value, _DURATION_EXAMPLE)
        unit = _SECONDS.get(spelling or ("s" if len(parts) == 1 else ""))
        if unit is None or unit >= previous_unit:
            raise ValueError(f"{quote(value)} is not {_DURATION_EXAMPLE}")
        total, previous_unit = total + number * unit, unit
    if total > MAX_DURATION:
        raise ValueError(f"{quote(value)} is above the longest duration, {MAX_DURATION:g} s")
    return float(total)


def parse_number(value: object) -> float:
    """A number that has no unit and is not negative."""
    number, unit = _split(_unsigned_text(value, "a number"), value, "a number")
    if unit:
        raise ValueError(f"{quote(value)} is not a number")
    if not math.isfinite(float(number)):
        raise ValueError(f"{quote(value)} is too large")
    return float(number)


def parse_share(value: object) -> float:
    """From 0 to 1, or in per cent."""
    text = _unsigned_text(value, _SHARE_EXAMPLE)
    number, unit = _split(text.removesuffix("%"), value, _SHARE_EXAMPLE)
    if unit:
        raise ValueError(f"{quote(value)} is not {_SHARE_EXAMPLE}")
    if text.endswith("%"):
        if number > 100:
            raise ValueError(f"{quote(value)} is above 100%")
        return float(number / 100)
    if number > 1:
        hint = f"; write {text}% if that is meant" if number <= 100 else ""
        raise ValueError(f"{quote(value)} is above 1, which is all{hint}")
    return float(number)


def format_rate(bits: float) -> str:
    """Bits per second for people to read, such as `4.00 Mbit/s`."""
    for prefix, multiple in (("P", 1e15), ("T", 1e12), ("G", 1e9), ("M", 1e6), ("k", 1e3)):
        # Just below a multiple, the smaller unit would round up to "1000.00".
        if abs(bits) >= multiple * 0.999995:
            return f"{bits / multiple:.2f} {prefix}bit/s"
    return f"{bits:.2f} bit/s"


def between(least: float, most: float, show: Callable[[float], str] = "{:g}".format) -> AfterValidator:
    """A pydantic annotation that keeps a quantity within bounds."""

    def check(value: float) -> float:
        if not least <= value <= most:
            raise ValueError(f"must be between {show(least)} and {show(most)}, not {show(value)}")
        return value

    return AfterValidator(check)


def whole_number(least: int, most: int, expected: str, digits: int = 9) -> BeforeValidator:
    """A pydantic annotation for plain digits, with no unit or exponent."""

    def parse(value: object) -> int:
        if not re.fullmatch(f"[0-9]{{1,{digits}}}", str(value)) or not least <= int(str(value)) <= most:
            raise ValueError(f"expected {expected}, not {quote(value)}")
        return int(str(value))

    return BeforeValidator(parse)


def rate_range_problems(least: float, most: float | None, in_messages: bool = False) -> Iterator[Problem]:
    if most is not None and least > most:
        low, high = (f"{least:g} messages/s", f"{most:g}") if in_messages else map(format_rate, (least, most))
        yield Problem(("min_rate",), f"{low} is above max_rate, {high}")


def _unsigned_text(value: object, expected: str) -> str:
    if (
        isinstance(value, bool)
        or not isinstance(value, str | int | float)
        or len(str(value)) > _MAX_CHARACTERS
    ):
        raise ValueError(f"{quote(value)} is not {expected}")
    text = str(value).strip()
    if not text.isascii():
        # Superscripts would fold into digits, turning ten to the sixth into 106.
        if any(character.isdigit() and not character.isdecimal() for character in text):
            raise ValueError(f"{quote(value)} is not {expected}")
        text = unicodedata.normalize("NFKC", text)
    if _NOT_FINITE.fullmatch(text.lstrip("+-")):
        raise ValueError(f"{quote(value)} is not a finite number")
    if text.startswith(("-", "\N{MINUS SIGN}")):
        raise ValueError(f"{quote(value)} is negative")
    if re.search(r"[0-9],[0-9]", text):
        raise ValueError(
            f"{quote(value)} is ambiguous: a comma may mark decimals or thousands; "
            "write a decimal point, and no thousands separator"
        )
    return text.removeprefix("+")


def _split(text: str, value: object, expected: str) -> tuple[Decimal, str]:
    """The number and its unit. Decimal keeps `1.1M` and `1100k` exactly equal."""
    match = _QUANTITY.fullmatch(text)
    if match is None:
        raise ValueError(f"{quote(value)} is not {expected}")
    return Decimal(match[1]), match[2]


def _bits_per_second(unit: str, value: object) -> int:
    match = _RATE_UNIT.fullmatch(unit) if unit.isascii() else None
    if match is None:
        raise ValueError(f"{quote(value)} has an unknown unit; expected {_RATE_EXAMPLE}")
    what, per_second = match["what"] or "", match["per_second"]
    if what == "B" and per_second in (None, "PS"):
        raise ValueError(f"{quote(value)} is ambiguous: write 'bit/s' for bits or 'B/s' for bytes")
    in_bytes = what == "B" or what.lower().startswith("byte")
    return _MULTIPLES[(match["prefix"] or "").lower()] * (8 if in_bytes else 1)


Number = Annotated[float, BeforeValidator(parse_number)]
Duration = Annotated[float, BeforeValidator(parse_duration)]
Share = Annotated[float, BeforeValidator(parse_share)]
Rate = Annotated[float, BeforeValidator(parse_rate)]
Capacity = Annotated[Rate, between(MIN_CAPACITY, MAX_RATE, format_rate)]
