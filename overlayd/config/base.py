"""What every mapping in a user's file has in common: known keys, empty values and a version."""

import re
from collections.abc import Iterable
from functools import cache
from typing import Annotated, Any, Literal, Self, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationInfo, model_validator

from overlayd.config.address import Endpoint, ip_address_in
from overlayd.config.errors import Problem, quote, refuse, suggestion, too_many
from overlayd.config.udp_address import UdpAddress

FORMAT_VERSION = 1

# The validation context for a user's file, where only the documented keys count.
FROM_FILE = "from file"

# What people write for a key that they take for a switch.
YES = frozenset({"yes", "on", "true", "enabled"})
NO = frozenset({"no", "off", "false", "none", "null", "disabled"})


class BareNull(str):
    """An unquoted `null`, `~` or nothing at all in YAML: no value, unless a name is required."""

    __slots__ = ()


def is_null(value: object) -> bool:
    return value is None or isinstance(value, BareNull)


def one_or_more(value: object) -> object:
    return [value] if isinstance(value, str | Endpoint | UdpAddress) else value


def _parse_version(value: object) -> int:
    match = re.fullmatch(r"([0-9]{1,9})(\.0)?", str(value)) if isinstance(value, str | int) else None
    if match is None or int(match[1]) < 1:
        raise ValueError(f"{quote(value)} is not a format version; this overlayd reads {FORMAT_VERSION}")
    if int(match[1]) > FORMAT_VERSION:
        raise ValueError(f"version {match[1]} needs a newer overlayd; this one reads {FORMAT_VERSION}")
    return int(match[1])


Version = Annotated[int, BeforeValidator(_parse_version)]


class Section(BaseModel):
    """A frozen model that refuses unknown keys, and takes an empty value as the default."""

    model_config = ConfigDict(frozen=True, extra="forbid", populate_by_name=True)

    @classmethod
    def prepare(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Rewrite what was given before its keys are checked."""
        return given

    def problems(self) -> Iterable[Problem]:
        """Where keys that are each valid do not go together."""
        return ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        refuse(self.problems())
        return self

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any, info: ValidationInfo) -> Any:
        if is_null(given):
            given = {}
        if not isinstance(given, dict):
            return given
        keys = file_keys(cls)
        if "version" in keys and not is_null(given.get("version")):
            # A newer file is told so, instead of being told about each of its new keys.
            try:
                _parse_version(given["version"])
            except ValueError as error:
                refuse([Problem(("version",), str(error))])
        if info.context == FROM_FILE:
            given = given | {
                key: _keyword(given[key], words) for key, words in _keywords(cls) if key in given
            }
        given = cls.prepare(given)
        # Before the entries are looked at, which would take long.
        limits = entry_limits(cls).items()
        refuse(too_many((key,), most) for key, most in limits if _count(given.get(key)) > most)
        unknown = [key for key in given if key not in keys]
        if info.context != FROM_FILE:
            unknown = [key for key in unknown if key not in cls.model_fields]
        refuse(Problem((str(key),), cls._why_unknown(str(key), given[key])) for key in unknown)
        return {key: value for key, value in given.items() if not is_null(value) or (keys.get(key) and value)}

    @classmethod
    def _why_unknown(cls, key: str, value: object) -> str:
        if is_null(value) and ip_address_in(key.partition("&")[0]):
            return "the comma before this ends the address; put the whole address in quotes"
        if is_null(value) and key[:1].isdigit():
            return "a comma in a number is ambiguous; write a decimal point, and no thousands separator"
        if is_null(value) and ":" in key:
            return "unknown key; put a space after the colon"
        keys = file_keys(cls)
        return "unknown key" + (suggestion(key, keys) or f"; the keys here are {', '.join(keys)}")


@cache
def file_keys(section: type[Section]) -> dict[str, bool]:
    """Each key that a file may hold there, and whether it is required."""
    return {field.alias or name: field.is_required() for name, field in section.model_fields.items()}


@cache
def entry_limits(section: type[Section]) -> dict[str, int]:
    """How many entries each list or mapping there may have."""
    rules = ((it.alias or name, rule) for name, it in section.model_fields.items() for rule in it.metadata)
    return {key: rule.max_length for key, rule in rules if hasattr(rule, "max_length")}


def _count(value: object) -> int:
    return len(value) if isinstance(value, dict | list) else 0


@cache
def _keywords(section: type[Section]) -> list[tuple[str, tuple[str, ...]]]:
    """Each key that takes one of a few words, with those words."""
    kinds = {field.alias or name: field.annotation for name, field in section.model_fields.items()}
    return [(key, get_args(kind)) for key, kind in kinds.items() if get_origin(kind) is Literal]


def _keyword(value: object, words: tuple[str, ...]) -> object:
    """`TCP` can only mean `tcp`."""
    word = value.strip().lower() if isinstance(value, str) else None
    return word if word in words else value
