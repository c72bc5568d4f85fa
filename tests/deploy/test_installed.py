"""The package as users get it, away from the checkout."""

import sys

import pytest

from tests.deploy.tools import EXAMPLE, ROOT, require, run

pytestmark = [pytest.mark.installed, pytest.mark.timeout(1800)]

SLOW = 800


def from_wheel(folder):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", f"--wheel-dir={folder}", ROOT, timeout=SLOW)
    [wheel] = folder.glob("*.whl")
    return wheel


def from_git(folder):
    """The last commit, so this also finds files that were never added."""
    require("git")
    if not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [from_wheel, from_git])
def test_an_installed_copy_runs_the_demo_and_writes_a_compose_testbed(source, tmp_path):
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    programs = tmp_path / "venv/bin"
    run(programs / "pip", "install", source(tmp_path), timeout=SLOW)
    # Its status says whether the rates reached the optimum.
    assert "f5" in run(programs / "overlayd", "demo", "--duration", "10s", cwd=tmp_path).stdout
    run(programs / "overlayd", "testbed", EXAMPLE, "--data", "--compose", "out", cwd=tmp_path)
    assert (tmp_path / "out/deploy/grafana/overlayd.json").exists()
