"""`OVERLAYD_*` variables, which override the keys of a host config."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from typing import Any, NamedTuple

from overlayd.config.base import BareNull, file_keys, is_null
from overlayd.config.document import DocumentError
from overlayd.config.errors import InputError, KeyPath, quote
from overlayd.config.host.schema import HostConfig
from overlayd.config.yaml_reader import read_yaml

PREFIX = "OVERLAYD_"

# Images often use OVERLAYD_VERSION for the release, which is not the version of the format.
_KEYS = file_keys(HostConfig).keys() - {"version"}
_NAMED_SECTIONS = ("publish", "subscribe", "mesh_streams", "topics")
_SECTIONS = (*_NAMED_SECTIONS, "control")
_LISTS = ("join", "inputs", "to")
# What Kubernetes sets in every pod for a service named `overlayd` or `overlayd-something`.
_INJECTED = re.compile(
    r"PORT|(.+_)?(SERVICE_HOST|SERVICE_PORT(_.+)?|PORT_[0-9]+_(TCP|UDP|SCTP)(_(PROTO|PORT|ADDR))?)"
)
_NEAR = 0.8


class Override(NamedTuple):
    variable: str
    path: tuple[str, ...]


def variable_for(path: KeyPath) -> str:
    return PREFIX + "__".join(part.upper() for part in path if isinstance(part, str))


def overlay(content: dict[str, Any], environ: Mapping[str, str]) -> tuple[dict[str, Any], list[Override]]:
    """A copy of a config's content with the variables applied, and where each of them went."""
    overrides: list[Override] = []
    # A whole section comes before the keys in it.
    for variable in sorted(_ours(environ), key=lambda variable: (variable.count("__"), variable)):
        if (path := _path(variable, content)) is None:
            continue
        if twin := next((other.variable for other in overrides if other.path == path), None):
            raise InputError(f"{_shown(variable)}: sets the same key as {_shown(twin)}")
        content = _with(content, path, _value(variable, path, environ[variable]))
        overrides.append(Override(_shown(variable), path))
    return content, overrides


def ignored_variables(environ: Mapping[str, str]) -> Iterator[str]:
    """A warning for each variable that is like no key. Another program may have a use for it."""
    for variable in sorted(_ours(environ)):
        if (key := _first_key(variable)) not in _KEYS:
            near = get_close_matches(key, _KEYS, n=1)
            hint = f"; did you mean {variable_for((near[0],))}?" if near else ""
            yield f"{_shown(variable)} is not a config key, and is ignored{hint}"


def _ours(environ: Mapping[str, str]) -> Iterator[str]:
    for variable, value in environ.items():
        rest = variable.removeprefix(PREFIX)
        if rest == variable or rest == "VERSION":
            continue
        is_service = _INJECTED.fullmatch(rest) or (
            rest.endswith("_PORT") and re.match(r"(tcp|udp|sctp)://", value)
        )
        if _first_key(variable) in _KEYS or not is_service:
            yield variable


def _first_key(variable: str) -> str:
    return variable.removeprefix(PREFIX).partition("__")[0].lower()


def _path(variable: str, content: dict[str, Any]) -> tuple[str, ...] | None:
    key, rest = _first_key(variable), variable.removeprefix(PREFIX).split("__")[1:]
    if key not in _KEYS:
        _refuse_near_miss(variable, key)
        return None
    if not rest:
        return (key,)
    if key not in _SECTIONS:
        raise InputError(f"{_shown(variable)}: {key} has no keys below it; set {variable_for((key,))}")
    if key not in _NAMED_SECTIONS:
        return key, "__".join(rest).lower()
    streams = content.get(key)
    name = _stream_name(variable, "__".join(rest[:-1] or rest), streams if isinstance(streams, dict) else ())
    return (key, name, rest[-1].lower()) if len(rest) > 1 else (key, name)


def _refuse_near_miss(variable: str, key: str) -> None:
    if key.startswith(tuple(f"{section}_" for section in _SECTIONS)):
        raise InputError(
            f"{_shown(variable)}: nested keys are joined by two underscores, "
            "as in OVERLAYD_CONTROL__OWNER or OVERLAYD_SUBSCRIBE__LIVE__TO"
        )
    longer = [known for known in (f"{key}_file", f"{key}_dir") if known in _KEYS]
    if near := longer or get_close_matches(key, _KEYS, n=1, cutoff=_NEAR):
        raise InputError(f"{_shown(variable)}: unknown key; did you mean {variable_for((near[0],))}?")


def _stream_name(variable: str, spelt: str, known: Iterable[str]) -> str:
    """A shell cannot spell every name, so `LIVE_TV` also finds `live-tv`."""
    spelt = unicodedata.normalize("NFC", spelt)
    alike = [name for name in known if re.sub(r"\W", "_", name).upper() == re.sub(r"\W", "_", spelt).upper()]
    if spelt in alike:
        return spelt
    if len(alike) > 1:
        raise InputError(f"{_shown(variable)}: could mean {quote(alike[0])} or {quote(alike[1])}")
    return alike[0] if alike else spelt.lower() if spelt.isupper() else spelt


def _value(variable: str, path: tuple[str, ...], text: str) -> object:
    text = text.strip()
    if not text and path == ("http",):
        # Templates leave variables empty by accident, which should not turn the server off.
        return HostConfig.model_fields["http"].default
    if text in ("", "null"):
        return BareNull(text)
    is_section = path[0] in _SECTIONS and len(path) <= (2 if path[0] in _NAMED_SECTIONS else 1)
    if is_section or path[::2] == ("topics", "classes"):
        try:
            return read_yaml(text).content
        except DocumentError as error:
            raise InputError(f"{_shown(variable)}: {error}") from None
    if path[-1] in _LISTS:
        # The options of an address have commas of their own.
        items = re.split(r",(?=\s*(?:udp://|$))" if "?" in text else ",", text, flags=re.IGNORECASE)
        return [item.strip() for item in items if item.strip()]
    return text


def _with(content: object, path: tuple[str, ...], value: object) -> Any:
    """Copies on the way down, since YAML aliases may share a mapping."""
    if not path:
        return value
    if is_null(content):
        content = {}
    if not isinstance(content, dict):
        # Validation will say what is wrong with it.
        return content
    return content | {path[0]: _with(content.get(path[0]), path[1:], value)}


def _shown(variable: str) -> str:
    return variable if variable.isprintable() else quote(variable)
