"""Loads scenarios and host configs. Whatever is wrong with a file comes out as an `InputError`."""

import json
import os
import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple, cast

from pydantic import ValidationError

from overlayd.config import plausibility
from overlayd.config.base import FROM_FILE, NO, entry_limits, file_keys, is_null
from overlayd.config.document import MAX_FILE_BYTES, Document, DocumentError
from overlayd.config.errors import MAX_PROBLEMS, InputError, Problem, quote
from overlayd.config.host.environment import Override, overlay, variable_for
from overlayd.config.host.schema import PATH_KEYS, HostConfig
from overlayd.config.json_reader import read_json
from overlayd.config.scenario.checks import make_scenario
from overlayd.config.scenario.schema import Scenario
from overlayd.config.text import read_text
from overlayd.config.validation_messages import problems_in
from overlayd.config.yaml_reader import read_yaml

# Only the keys that tell the two kinds of file apart.
_SCENARIO_KEYS = file_keys(Scenario).keys() - file_keys(HostConfig).keys()
_CONFIG_KEYS = file_keys(HostConfig).keys() - file_keys(Scenario).keys()
_COMMON_KEYS = file_keys(Scenario).keys() & file_keys(HostConfig).keys()
_MAX_KEYS_COMPARED = 50
# Both have `topics`, and a scenario may have more.
_ENTRY_LIMITS = entry_limits(HostConfig) | entry_limits(Scenario)


class _Source(NamedTuple):
    path: Path
    keys: list[str]
    document: Document


def load_scenario(path: Path | str) -> Scenario:
    source = _read(Path(path))
    if _resemblance(source, _CONFIG_KEYS) >= 2 and not _resemblance(source, _SCENARIO_KEYS):
        raise InputError(f"{path}: this is a host config, and a scenario (with links and flows) is needed")
    return _scenario(source)


def load_config(path: Path | str | None, environ: Mapping[str, str] = os.environ) -> HostConfig:
    """With `OVERLAYD_*` variables applied; with no path, from those alone."""
    if path is None:
        return _config(None, environ)
    source = _read(Path(path))
    if _resemblance(source, _SCENARIO_KEYS) >= 1 and not _resemblance(source, _CONFIG_KEYS):
        raise InputError(f"{path}: this is a scenario, and a host config (with a name) is needed")
    return _config(source, environ)


def load_any(path: Path | str) -> Scenario | HostConfig:
    """Whichever of the two the file's keys look more like."""
    source = _read(Path(path))
    if _resemblance(source, _CONFIG_KEYS) > _resemblance(source, _SCENARIO_KEYS):
        return _config(source, os.environ)
    return _scenario(source)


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
    return read_yaml(text, _ENTRY_LIMITS)


def _resemblance(source: _Source, known: set[str]) -> float:
    """One for each top-level key that is known, and a half for each that is a near miss."""
    keys = source.keys[:_MAX_KEYS_COMPARED]
    strays = [key[:40].lower() for key in keys if key not in _SCENARIO_KEYS | _CONFIG_KEYS | _COMMON_KEYS]
    near_misses = [key for key in strays if get_close_matches(key, known, cutoff=0.7)]
    return len(known.intersection(keys)) + len(near_misses) / 2


def _config(source: _Source | None, environ: Mapping[str, str]) -> HostConfig:
    content, overrides = overlay(cast(dict[str, Any], source.document.content) if source else {}, environ)
    if source is None and not overrides:
        raise InputError(
            "name a config file, or set OVERLAYD_NAME and the like; `overlayd init` writes a file"
        )
    # A path in a variable starts at the working folder, as one on the command line does.
    from_variables = [key for _, (key, *_) in overrides if key in PATH_KEYS]
    folder = source.path.absolute().parent if source else Path()
    doubts = []
    for key in PATH_KEYS:
        if _is_existing_no(word := content.get(key), Path() if key in from_variables else folder):
            content = content | {key: f"./{word}"}
            cause = f"{quote(word)} exists, so it is used; write ./{word} to keep it, or remove the key"
            doubts.append(Problem((key,), cause))
    try:
        config = HostConfig.model_validate(content, context=FROM_FILE)
    except ValidationError as error:
        raise InputError(_config_report(source, overrides, problems_in(error))) from None
    _warn(_config_report(source, overrides, chain(doubts, plausibility.doubts_in(config, content))))
    paths = {key: getattr(config, key) for key in from_variables}
    config = config.model_copy(update={key: path.absolute() for key, path in paths.items() if path})
    config = config.relative_to(folder) if source else config
    # Paths from two places can only be compared now.
    if problems := list(config.problems()):
        raise InputError(_config_report(source, overrides, problems))
    return config


def _is_existing_no(word: object, folder: Path) -> bool:
    """Such a word turns a path off, but a stored config may have keys or state under that very name."""
    is_no = isinstance(word, str) and not is_null(word) and word.strip().lower() in NO
    return is_no and os.path.lexists(folder / str(word))


def _config_report(source: _Source | None, overrides: list[Override], problems: Iterable[Problem]) -> str:
    """Blames the variable that set a faulty value, or else the file."""
    lines, in_file = [], []
    for problem in islice(problems, MAX_PROBLEMS + 1):
        above = [variable for variable, path in overrides if problem.path[: len(path)] == path]
        below = [variable for variable, path in overrides if path[: len(problem.path)] == problem.path]
        if above:
            lines.append(f"{above[-1]}: {problem}")
        elif source is None:
            lines.append(f"{', '.join(below) or variable_for(problem.path)}: {problem}")
        else:
            in_file.append(problem)
    if source is not None and in_file:
        lines.append(_report(source, in_file))
        if overrides:
            lines.append(f"{source.path}: read with {', '.join(variable for variable, _ in overrides)}")
    return "\n".join(lines)


def _scenario(source: _Source) -> Scenario:
    try:
        valid = make_scenario(source.document.content, FROM_FILE)
    except ValidationError as error:
        raise InputError(_report(source, problems_in(error))) from None
    _warn(_report(source, plausibility.doubts_in(valid, source.document.content)))
    return valid


def _warn(report: str) -> None:
    for line in filter(None, report.split("\n")):
        plausibility.log.warning("%s", line)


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
