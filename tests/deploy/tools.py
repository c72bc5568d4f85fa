"""Runs the outside programs that deployments are checked with."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
EXAMPLE = ROOT / "configs/five-flows.yaml"
ODD_NAMES = [
    "${HOME} $x",
    "no",
    "No",
    "key",
    "host-2",
    "127",
    "../a: #'\"",
    "Zürich\uffff🌍",
    "localhost",
    "a-",
]


def require(*programs: str) -> None:
    if missing := [program for program in programs if shutil.which(program) is None]:
        pytest.skip(f"not installed: {', '.join(missing)}")


def run(*command: object, timeout: float = 100, check: bool = True, **options) -> subprocess.CompletedProcess:
    words = [str(word) for word in command]
    if "input" not in options:
        options["stdin"] = subprocess.DEVNULL
    done = subprocess.run(words, capture_output=True, text=True, timeout=timeout, **options)
    if check and done.returncode:
        output = done.stdout[-4000:] + done.stderr[-4000:]
        pytest.fail(f"status {done.returncode} from {' '.join(words)}\n{output}", pytrace=False)
    return done


def write_star(path: Path, hosts: list[str]) -> Path:
    """A scenario in which the first host sends to each of the others, over one link of 1 Mbit/s a flow."""
    flows = {f"to {host}": {"from": hosts[0], "to": host, "route": ["$link"]} for host in hosts[1:]}
    path.write_text(json.dumps({"links": {"$link": {"capacity": 1e6 * len(flows)}}, "flows": flows}))
    return path
