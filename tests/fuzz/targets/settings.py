"""Scenarios and configs in YAML and JSON, keys and tokens: each is read, or refused with its file's name."""

from pathlib import Path

from overlayd.config.errors import InputError
from overlayd.config.keys.key_file import read_keys
from overlayd.config.keys.token import read_token
from overlayd.config.loader import dump_scenario, load_any, load_scenario
from overlayd.config.scenario.schema import Scenario
from tests.fuzz.scratch import file_with

_FROZEN = Path(__file__).parents[2] / "config" / "version-1"

SAMPLES = [path.read_bytes() for path in sorted(_FROZEN.iterdir())]
QUICK_CASES = 250


def check(data):
    with file_with(data, "in.json" if data.startswith(b"{") else "in.yaml") as path:
        _, _, content = (_read(reader, path) for reader in (read_keys, read_token, load_any))
    if isinstance(content, Scenario):
        with file_with(dump_scenario(content).encode()) as path:
            assert load_scenario(path).model_dump() == content.model_dump()


def _read(reader, path):
    try:
        return reader(path)
    except InputError as error:
        assert all(line.startswith(str(path)) and line.isprintable() for line in str(error).split("\n")), (
            error
        )
        return None
