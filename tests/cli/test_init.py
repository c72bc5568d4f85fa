import io
import re
import sys
from pathlib import Path

import pytest

from overlayd.config.keys.key_file import read_keys
from overlayd.config.loader import load_config


@pytest.mark.parametrize(
    "name", ["no", "010", "null", "1:30", 'a" #b\\', "{name}", "東京 🛰", " x\ufeff\uffff"]
)
def test_any_name_stays_text(overlayd, name):
    assert "overlayd run overlayd.yaml" in overlayd("init", "--name", name).out
    assert overlayd("check", "overlayd.yaml").status == 0
    assert load_config("overlayd.yaml").name == name
    assert Path("overlay.key").stat().st_mode & 0o777 == 0o600


def test_the_commented_keys_are_valid(overlayd):
    overlayd("init", "--name", "a")
    path = Path("overlayd.yaml")
    path.write_text(re.sub(r"(?m)^#(?=\w|  )", "", path.read_text()))
    assert load_config(path).subscribe["live"].to


def test_a_joiner_takes_the_coordinators_keys(overlayd, monkeypatch):
    overlayd("init", "a", "--name", "a")
    overlayd("keygen", "--add", "a/overlay.key")
    join = "--name", "b", "--join", "[::1]:7400"
    refusal = overlayd("init", "b", *join)
    assert (refusal.status, Path("b").exists()) == (2, False)
    assert "Copy the coordinator's key file" in refusal.err
    piped = Path("a/overlay.key").read_text().encode("utf-16")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(piped)))
    for folder, source in (("b", "a/overlay.key"), ("c", "-")):
        assert overlayd("init", folder, *join, "--key-file", source).status == 0
        assert read_keys(f"{folder}/overlay.key") == read_keys("a/overlay.key")
        assert "joins [::1]:7400" in overlayd("check", f"{folder}/overlayd.yaml").out


def test_nothing_is_overwritten(overlayd):
    overlayd("keygen", "--to", "overlay.key")
    overlayd("keygen", "--to", "other.key")
    keys = read_keys("overlay.key")
    assert "kept" in overlayd("keygen", "--to", "overlay.key").out
    assert "holds another key" in overlayd("init", "--name", "a", "--key-file", "other.key").err
    assert "kept overlay.key" in overlayd("init", "--name", "a", "--join", "localhost").out
    assert "exists already" in overlayd("init", "--name", "b").err
    assert overlayd("keygen", "--to", "overlayd.yaml").status == 2
    assert (read_keys("overlay.key"), load_config("overlayd.yaml").name) == (keys, "a")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["init", "--name", "a\nb"], "--name: "),
        (["init", "--name", "a", "--join", "0.0.0.0"], "--join: nobody can dial"),
        (["init", "--name", "a", "--key-file", "absent"], "absent: no such file"),
        (["init", "--name", "a", "--listen", "127.0.0.1:0"], "a port other than 0"),
        (["keygen", "--add", "absent"], "absent: no such file"),
        (["keygen", "--add", "a", "--promote", "a"], "give one of"),
        (["check"], "name a config file"),
    ],
)
def test_bad_input_writes_nothing(overlayd, arguments, cause):
    outcome = overlayd(*arguments)
    assert (outcome.status, list(Path().iterdir())) == (2, [])
    assert cause in outcome.err


def test_check_and_clients_read_the_environment(overlayd, monkeypatch):
    for key, value in {"NAME": "a", "HTTP": "off", "COLOUR": "red"}.items():
        monkeypatch.setenv(f"OVERLAYD_{key}", value)
    outcome = overlayd("check")
    assert outcome.out.startswith("the environment: valid config")
    assert "OVERLAYD_COLOUR is not a config key" in outcome.err
    assert overlayd("streams").err.startswith("OVERLAYD_HTTP: the daemon has no fixed address")
