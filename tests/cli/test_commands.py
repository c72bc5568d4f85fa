"""The commands that start no daemon."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from overlayd import __version__
from overlayd.cli.views.demo import EXAMPLE
from overlayd.cli.views.optimum import rates_in
from overlayd.config.keys.key_file import read_keys
from tests.processes import OVERLAYD

OPTIMUM = pytest.approx({"f1": 2e6, "f2": 4e6, "f3": 4e6, "f4": 2e6, "f5": 2e6}, rel=0.01)


def test_version(overlayd):
    assert overlayd("--version") == (0, f"overlayd {__version__}\n", "")


def test_keygen_prints_new_keys_that_a_config_can_use(overlayd):
    Path("one.key").write_text(overlayd("keygen").out)
    Path("two.key").write_text(overlayd("keygen").out)
    assert read_keys("one.key") != read_keys("two.key")
    Path("host.yaml").write_text("name: a\nkey_file: one.key\n")
    assert "valid config" in overlayd("check", "host.yaml").out


def test_check_counts_a_scenario(overlayd):
    assert "valid scenario; hosts 6, links 7, flows 5" in overlayd("check", EXAMPLE).out


def test_check_reads_the_files_that_a_config_names(overlayd):
    Path("host.yaml").write_text("name: a\nkey_file: lost.key\n")
    status, _, err = overlayd("check", "host.yaml")
    assert (status, "lost.key: no such file" in err) == (2, True)


@pytest.mark.parametrize(("text", "advice"), [("```json\n{}\n```", "fence"), ('{"version": 1,\n}', "comma")])
def test_check_names_common_slips_in_json(overlayd, text, advice):
    Path("s.json").write_text(text)
    assert advice in overlayd("check", "s.json").err


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere file names are always UTF-8")
def test_a_file_name_beyond_the_locale_is_bad_input(tmp_path):
    (tmp_path / "host.yaml").write_text("name: a\nkey_file: Zürich.key\n", "utf-8")
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0"}
    done = subprocess.run([*OVERLAYD, "check", tmp_path / "host.yaml"], env=ascii_only, capture_output=True)
    assert (done.returncode, b"locale" in done.stderr) == (2, True)


def test_solve_gives_the_optimum_and_the_baseline(overlayd):
    state = json.loads(overlayd("solve", EXAMPLE, "--json").out)
    assert rates_in(state) == OPTIMUM
    assert (state["utility"], state["unicast"]["utility"]) == pytest.approx((4.852, 4.682), abs=1e-3)
    assert "4.682" in overlayd("solve", EXAMPLE).out


@pytest.mark.parametrize("flags", ["", "--owner receiver", "--loss 0.05 --jitter 5ms --duplication 0.1"])
def test_simulate_reaches_the_optimum(overlayd, flags):
    state = json.loads(overlayd("simulate", EXAMPLE, "--json", "--duration", "5s", *flags.split()).out)
    assert rates_in(state) == OPTIMUM


def test_trace_has_a_line_every_50_ms_and_depends_only_on_the_seed(overlayd):
    def trace(seed):
        overlayd("simulate", EXAMPLE, "--duration", "1s", "--jitter", "5ms", "--seed", seed, "--trace", "out")
        return [json.loads(line) for line in Path("out").read_text().splitlines()]

    lines = trace(1)
    assert [line["time"] for line in lines] == pytest.approx([step / 20 for step in range(21)])
    assert lines[-1].keys() == {"time", "flows", "topics", "meshes"}
    assert lines == trace(1) != trace(2)


def test_plot(overlayd):
    pytest.importorskip("matplotlib")
    assert "Efficiency" in overlayd("simulate", EXAMPLE, "--duration", "1s", "--plot", "rates.png").out
    assert Path("rates.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("command", ["solve", "simulate"])
def test_names_are_never_read_as_markup(overlayd, command):
    Path("odd.yaml").write_text('flows: {"[/bold]": {from: ":smile:", to: "[red]", max_rate: 1M}}')
    out = overlayd(command, "odd.yaml").out
    assert "[/bold]" in out
    assert ":smile: > [red]" in out


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("simulate s.yaml --duration soon", "--duration"),
        ("simulate s.yaml --duration inf", "--duration"),
        ("simulate s.yaml --latency -1ms", "--latency"),
        ("simulate s.yaml --loss 5", "--loss"),
        ("simulate s.yaml --loss nan", "--loss"),
        ("simulate s.yaml --step 0.1", "--step"),
        ("simulate s.yaml --algorithm classic --step nan", "--step"),
        ("simulate s.yaml --algorithm classic --interval 0", "--interval"),
        ("simulate s.yaml --algorithm best", "best"),
        ("simulate s.yaml --trace lost/out", "lost/out"),
        ("simulate s.yaml --trace s.yaml", "--trace"),
        ("simulate s.yaml --plot lost/out.png", "lost"),
        ("simulate s.yaml --plot out.doc", "out.doc"),
        ("solve s.yaml --at noon", "--at"),
        ("solve lost.yaml", "lost.yaml"),
        ("check .", "directory"),
        ("run s.yaml", "this is a scenario"),
        ("testbed s.yaml --transport pigeon", "pigeon"),
        ("testbed s.yaml --dir s.yaml", "s.yaml"),
        ("demo --duration soon", "--duration"),
    ],
)
def test_bad_input_gives_status_2_and_its_cause(overlayd, line, named):
    Path("s.yaml").write_text(EXAMPLE.read_text())
    status, out, err = overlayd(*line.split())
    assert (status, out) == (2, "")
    assert named in err
    assert Path("s.yaml").read_text() == EXAMPLE.read_text()
