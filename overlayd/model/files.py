"""Loads scenarios and host configs. Whatever is wrong with a file comes out as an `InputError`."""

import json
import re
from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pydantic import ValidationError

from overlayd.model.config import HostConfig
from overlayd.model.document import MAX_FILE_BYTES, Document, DocumentError
from overlayd.model.errors import MAX_PROBLEMS, InputError, Problem
from overlayd.model.json_reader import read_json
from overlayd.model.scenario import Scenario
from overlayd.model.section import FROM_FILE, Section
from overlayd.model.text import read_text
from overlayd.model.wording import problems_in
from overlayd.model.yaml_reader import read_yaml

_Model = TypeVar("_Model", bound=Section)

_SCENARIO_KEYS = (Scenario.file_keys().keys() | Scenario.unsupported_keys) - {"version"}
_CONFIG_KEYS = (HostConfig.file_keys().keys() | HostConfig.unsupported_keys) - {"version"}
_MAX_KEYS_COMPARED = 50


class _Source(NamedTuple):
    path: Path
    keys: list[str]
    document: Document


def load_scenario(path: Path | str) -> Scenario:
    source = _read(Path(path))
    if _resemblance(source, _CONFIG_KEYS) >= 2 and not _resemblance(source, _SCENARIO_KEYS):
        raise InputError(f"{path}: this is a host config, and a scenario (with links and flows) is needed")
    return _validate(Scenario, source)


def load_config(path: Path | str) -> HostConfig:
    source = _read(Path(path))
    if _resemblance(source, _SCENARIO_KEYS) >= 1 and not _resemblance(source, _CONFIG_KEYS):
        raise InputError(f"{path}: this is a scenario, and a host config (with a name) is needed")
    return _config(source)


def load_any(path: Path | str) -> Scenario | HostConfig:
    """Whichever of the two the file's keys look more like."""
    source = _read(Path(path))
    if _resemblance(source, _CONFIG_KEYS) > _resemblance(source, _SCENARIO_KEYS):
        return _config(source)
    return _validate(Scenario, source)


def dump_scenario(scenario: Scenario) -> str:
    """JSON with one entry a line: it is YAML too, quotes every name, and loads fastest."""

    def inline(value: Any) -> str:
        return json.dumps(value, ensure_ascii=False)

    sections = [f'  "version": {scenario.version}']
    for key, section in scenario.model_dump(by_alias=True, exclude_defaults=True).items():
        if isinstance(section, dict):
            entries = ",\n".join(f"    {inline(name)}: {inline(entry)}" for name, entry in section.items())
            sections.append(f'  "{key}": {{\n{entries}\n  }}')
        else:
            entries = ",\n".join(f"    {inline(entry)}" for entry in section)
            sections.append(f'  "{key}": [\n{entries}\n  ]')
    return "{\n" + ",\n".join(sections) + "\n}\n"


def _read(path: Path) -> _Source:
    try:
        document = _parse(read_text(path, MAX_FILE_BYTES), path.suffix.lower() == ".json")
    except DocumentError as error:
        raise InputError(f"{path}:{error.line}: {error}") from None
    if document.content is None:
        raise InputError(f"{path}: the file is empty")
    if not isinstance(document.content, dict):
        # The content is not shown: this may be a key file given by mistake.
        found = "a list" if isinstance(document.content, list) else "plain text"
        raise InputError(f"{path}:1: expected a mapping (key: value) at the top of the file, not {found}")
    return _Source(path, list(document.content), document)


def _parse(text: str, named_json: bool) -> Document:
    if (named_json and text.strip()) or re.match(r"\s*[\[{]", text):
        try:
            return read_json(text)
        except json.JSONDecodeError as error:
            if named_json:
                cause = error.msg.removesuffix(" at").removesuffix(" starting")
                if text.startswith(("/", "#"), error.pos):
                    cause = "JSON has no comments; remove it, or use YAML"
                elif text.startswith("```", error.pos):
                    cause = "remove the Markdown fence"
                elif text.startswith(("}", "]"), error.pos) and text[: error.pos].rstrip().endswith(","):
                    cause = "remove the comma before the closing bracket"
                raise DocumentError(
                    error.lineno, f"not valid JSON at column {error.colno}: {cause}"
                ) from None
    return read_yaml(text)


def _resemblance(source: _Source, known: set[str]) -> float:
    """One for each top-level key that is known, and a half for each that is a near miss."""
    keys = source.keys[:_MAX_KEYS_COMPARED]
    strays = [key[:40].lower() for key in keys if key not in _SCENARIO_KEYS | _CONFIG_KEYS]
    near_misses = [key for key in strays if get_close_matches(key, known, cutoff=0.7)]
    return len(known.intersection(keys)) + len(near_misses) / 2


def _config(source: _Source) -> HostConfig:
    return _validate(HostConfig, source).relative_to(source.path.absolute().parent)


def _validate(model: type[_Model], source: _Source) -> _Model:
    try:
        return model.model_validate(source.document.content, context=FROM_FILE)
    except ValidationError as error:
        raise InputError(_report(source, problems_in(error))) from None


def _report(source: _Source, problems: Iterable[Problem]) -> str:
    line_of = source.document.line_of
    found = list(islice(problems, MAX_PROBLEMS + 1))
    try:
        placed = sorted((line_of(problem.path), str(problem)) for problem in found[:MAX_PROBLEMS])
    except DocumentError as error:
        # JSON is only walked now, so this is where too much nesting shows.
        return f"{source.path}:{error.line}: {error}"
    lines = [f"{source.path}:{line}: {text}" for line, text in placed]
    if len(found) > MAX_PROBLEMS:
        lines.append(f"{source.path}: more problems follow these {MAX_PROBLEMS}")
    return "\n".join(lines)
