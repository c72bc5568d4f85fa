"""What breaks first with an old library. `make test-lowest` runs this on the lowest versions allowed."""

import importlib
import json
import pkgutil

import pytest
import typer

import overlayd as package
from overlayd.cli.app import app
from overlayd.config.loader import load_any
from overlayd.config.scenario.schema import Scenario
from tests.overlays import CONFIGS

SCENARIOS = [path for path in sorted(CONFIGS.rglob("*.yaml")) if isinstance(load_any(path), Scenario)]


def test_every_module_can_be_imported():
    names = {module.name for module in pkgutil.walk_packages(package.__path__, "overlayd.")}
    assert "overlayd.solver.plot" in names
    for name in sorted(names - {"overlayd.__main__"}):
        importlib.import_module(name)


@pytest.mark.parametrize("command", ["", *typer.main.get_command(app).commands])
def test_every_command_has_its_help(overlayd, command):
    outcome = overlayd(*command.split(), "--help")
    assert (outcome.status, f"Usage: overlayd {command}" in outcome.out) == (0, True)


@pytest.mark.parametrize("scenario", SCENARIOS, ids=lambda path: path.name)
def test_every_example_is_solved(overlayd, scenario):
    assert overlayd("solve", scenario).status == 0
    solved = json.loads(overlayd("solve", scenario, "--json").out)
    rates = [entry["rate"] for kind in ("flows", "topics", "meshes") for entry in solved[kind].values()]
    assert max(rates) > 0
