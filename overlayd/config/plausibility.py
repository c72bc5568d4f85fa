"""Values that are valid, and probably not what was meant. They keep their meaning, and get a warning."""

import logging
from collections.abc import Iterator
from functools import cache
from typing import Any, get_args

from pydantic import BaseModel, BeforeValidator

from overlayd.config.base import YES
from overlayd.config.errors import KeyPath, Problem, quote
from overlayd.config.quantities import parse_rate

log = logging.getLogger(__name__)

# A rate below this is more likely meant in kbit/s or Mbit/s.
LEAST_BARE_RATE = 32_000
# A minimum of a few kbit/s is common.
LEAST_BARE_MINIMUM = 1000
# Seconds from which milliseconds are more likely meant, by section and key.
_LONG_DELAYS = {
    ("Link", "latency"): 1,
    ("Link", "jitter"): 1,
    ("Link", "queue"): 5,
    ("Flow", "max_delay"): 5,
    ("Subscription", "max_delay"): 5,
}


def rate_doubt(given: object, rate: float, key: str = "") -> str | None:
    if 0 < rate < (LEAST_BARE_MINIMUM if key == "min_rate" else LEAST_BARE_RATE) and _is_bare(given):
        return (
            f"{rate:g} has no unit, so it is {rate:g} bit/s; write {rate:g}Mbps, {rate:g}kbps or {rate:g}bps"
        )
    return None


def doubts_in(value: object, given: Any, path: KeyPath = ()) -> Iterator[Problem]:
    """`value` is what validation has made of `given`."""
    if isinstance(value, BaseModel) and isinstance(given, dict):
        for key, typed in given.items():
            name, is_rate = _fields(type(value)).get(key, (key, False))
            meant = getattr(value, name, None)
            if isinstance(typed, dict | list):
                yield from doubts_in(meant, typed, (*path, key))
            elif meant and (
                cause := rate_doubt(typed, meant, key) if is_rate else _doubt(value, key, typed, meant)
            ):
                yield Problem((*path, key), cause)
    elif isinstance(value, dict) and isinstance(given, dict):
        for key, entry in given.items():
            yield from doubts_in(value.get(key), entry, (*path, key))
    elif isinstance(value, tuple) and value and isinstance(value[0], BaseModel):
        for index, (meant, typed) in enumerate(zip(value, given, strict=False)):
            yield from doubts_in(meant, typed, (*path, index))


def _doubt(section: BaseModel, key: str, given: object, meant: Any) -> str | None:
    if (least := _LONG_DELAYS.get((type(section).__name__, key))) and meant >= least and _is_bare(given):
        return f"{meant:g} has no unit, so it is {meant:g} seconds; write {meant:g}ms or {meant:g}s"
    if key == "loss" and meant == 1 and "%" not in str(given):
        return "1 loses every packet; write 1% or 100%"
    if key.endswith("_dir") and str(given).lower() in YES:
        return f"this names a folder called {quote(given)}; write ./{given} if that is meant"
    return None


def _is_bare(given: object) -> bool:
    return not str(given).rstrip()[-1:].isalpha()


@cache
def _fields(section: type[BaseModel]) -> dict[str, tuple[str, bool]]:
    """For each key, its field and whether that is a rate in bit/s."""
    fields = section.model_fields.items()
    return {
        it.alias or name: (name, any(map(_parses_rate, [it.annotation, *it.metadata]))) for name, it in fields
    }


def _parses_rate(kind: object) -> bool:
    return (
        kind.func is parse_rate
        if isinstance(kind, BeforeValidator)
        else any(map(_parses_rate, get_args(kind)))
    )
