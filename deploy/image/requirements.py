"""Prints the dependencies that the image installs: all of them if the argument is `yes`."""

import sys
import tomllib
from pathlib import Path

SOLVER = ("clarabel", "numpy", "scipy")

if sys.argv[1] not in ("yes", "no"):
    sys.exit(f"SOLVER must be yes or no, not {sys.argv[1]!r}")
for requirement in tomllib.loads(Path("pyproject.toml").read_text())["project"]["dependencies"]:
    if sys.argv[1] == "yes" or not requirement.startswith(SOLVER):
        print(requirement)
