"""YAML does not get to guess what a value is."""

import pytest

from overlayd.config.errors import InputError
from overlayd.config.loader import load_config


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "host.yaml").write_text(text)
        return load_config(tmp_path / "host.yaml")

    return load


@pytest.mark.parametrize("name", ["no", "010", "1:30"])
def test_values_keep_their_meaning(load, name):
    config = load(f"name: {name}\nuplink: 1e6\nsubscribe:\n  {name}: {{weight: 1e1}}\n")
    assert (config.name, config.uplink, config.subscribe[name].weight) == (name, 1_000_000, 10)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("uplink: 1M\nuplink: 2M", "uplink.*(twice|duplicate)|duplicate.*uplink"),
        ("uplnk: 1M", "uplnk.*uplink"),
    ],
)
def test_a_duplicate_or_misspelt_key_is_named(load, text, cause):
    with pytest.raises(InputError, match=cause):
        load(f"name: a\n{text}\n")
