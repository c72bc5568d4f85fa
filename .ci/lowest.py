"""Prints pip constraints that hold each requirement of pyproject.toml at the lowest version it allows."""

import sys
import tomllib
from itertools import chain
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
for requirement in chain(project["dependencies"], *project["optional-dependencies"].values()):
    if ">=" in requirement:
        print(requirement.replace(">=", "=="))
    elif not requirement.startswith(project["name"]):
        sys.exit(f"pyproject.toml: {requirement} has no lowest version")
