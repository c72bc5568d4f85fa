"""Files as people type and save them."""

import pytest

from overlayd.config import yaml_reader
from overlayd.config.address import Endpoint
from overlayd.config.keys.key_file import format_key, read_keys
from overlayd.config.keys.rotation import add_key
from overlayd.config.keys.token import read_token
from overlayd.config.loader import load_config
from overlayd.config.scenario.schema import MAX_PATHS
from tests.test_examples import ROOT


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("name: a\nuplink: 50", "in.yaml:2: uplink: 50 has no unit, so it is 50 bit/s; write 50Mbps"),
        ('{"name": "a",\n"downlink": 1e4}', "in.yaml:2: downlink: 10000 has no unit"),
        ("name: a\nsubscribe: {x: {min_rate: 2.5}}", "subscribe.x.min_rate: 2.5 has no unit"),
        ("name: a\nsubscribe: {x: {max_delay: 50}}", "so it is 50 seconds; write 50ms"),
        ("name: a\nmesh_streams: {x: {input: udp://:1, rate: 4}}", "mesh_streams.x.rate: 4 has no unit"),
        ("name: a\nreceive_dir: yes", "names a folder called 'yes'"),
        ("links: {l: {capacity: 6M, latency: 20}}", "links.l.latency: 20 has no unit"),
        ("links: {l: {capacity: 6M}}\nevents: [{at: 1, link: l, capacity: 3}]", "events[0].capacity: 3 has"),
        ("name: a\nuplink: 50bps\ndownlink: 64000\ncpu: 50\ntopics: {t: {max_rate: 50}}", None),
        ("name: a\nsubscribe: {x: {min_rate: 10000}}", None),
        ("name: a\nsubscribe: {x: {min_rate: 0, weight: 2}}\npublish: {y: {latency: 5}}", None),
    ],
)
def test_a_value_that_was_probably_meant_otherwise_gets_a_warning(load, caplog, text, warning):
    load(text)
    assert [warning in message for message in caplog.messages] == ([True] if warning else [])


def test_a_small_rate_keeps_its_meaning_and_blames_its_variable(caplog):
    assert load_config(None, {"OVERLAYD_NAME": "a", "OVERLAYD_UPLINK": "50"}).uplink == 50
    assert caplog.messages[0].startswith("OVERLAYD_UPLINK: uplink: 50 has no unit")


@pytest.mark.parametrize("word", ["no", "No", "OFF", "False", "none", "disabled"])
def test_no_names_no_host_and_no_file(load, word):
    keys = ("http", "advertise", "join", "key_file", "token_file", "state_dir", "receive_dir", "scenario")
    from_file = load("name: a\n" + "".join(f"{key}: {word}\n" for key in (*keys, "discover")))
    from_variables = load_config(
        None, {"OVERLAYD_NAME": "a"} | {f"OVERLAYD_{key.upper()}": word for key in keys}
    )
    assert not any(getattr(config, key) for key in keys for config in (from_file, from_variables))
    assert from_file.discover == "off"


@pytest.mark.parametrize(("key", "word"), [("state_dir", "none"), ("receive_dir", "No"), ("key_file", "off")])
def test_no_still_names_what_exists_under_that_name(tmp_path, monkeypatch, caplog, key, word):
    stored, file = tmp_path / word, tmp_path / "in.yaml"
    stored.mkdir() if key.endswith("_dir") else stored.touch()
    file.write_text(f"name: a\n{key}: {word}\n")
    assert getattr(load_config(file, {}), key) == stored
    (warning,) = caplog.messages
    assert warning.startswith(f"{file}:2: {key}: '{word}' exists, so it is used; write ./{word} ")

    # A variable's path starts at the working folder.
    variables = {f"OVERLAYD_{key.upper()}": word}
    assert getattr(load_config(file, variables), key) is None
    monkeypatch.chdir(tmp_path)
    assert getattr(load_config(file, variables), key) == stored


def test_yes_names_no_host(load, refusal):
    assert load("name: a\nhttp: yes").http == Endpoint("127.0.0.1", 7401)
    assert load("name: a\nhttp: no:80").http == Endpoint("no", 80)
    for line in ("listen: no", "advertise: yes", "join: true"):
        assert "expected an address such as" in refusal(f"name: a\nkey_file: k\n{line}")
    assert "write 127.0.0.1:8080 for this machine alone" in refusal("name: a\nhttp: :8080")


def test_comments_may_be_in_windows_1252(load, refusal, tmp_path):
    comment, key = "# Zürich \N{EN DASH} 5 €\r\n".encode("cp1252"), bytes(32)
    assert load(comment + "name: Genève ".encode() + comment).name == "Genève"
    assert refusal(comment + "name: Genève".encode("cp1252")).startswith("in.yaml:2: not valid UTF-8")
    (path := tmp_path / "key").write_bytes(comment + format_key(key).encode())
    assert (read_keys(path), read_token(path)) == ((key,), format_key(key))
    add_key(path)
    assert path.read_text("utf-8").startswith(comment.decode("cp1252").strip())


def test_reading_yaml_stops_at_a_limit(refusal, monkeypatch):
    monkeypatch.setattr(yaml_reader, "YAML", None)  # The slow parser.
    text = "paths:\n" + "- {route: [a]}\n" * (MAX_PATHS + 2) + "links: !never-read"
    assert refusal(text) == f"in.yaml:{MAX_PATHS + 2}: paths: has more entries than the limit of 10,000"


@pytest.mark.parametrize(
    "text",
    [
        *(
            pytest.param(path.read_text(), id=path.name)
            for path in sorted(ROOT.glob("tests/config/*/*.yaml"))
        ),
        'a: [udp://@:5000?ttl=1, "\\ud83d\\ude00", ~, "~", 010]',
        "a: [?b, :c]\nd: &e:f g\nh: i\N{LINE SEPARATOR}j",
    ],
)
def test_a_large_file_reads_like_a_small_one(text):
    assert repr(yaml_reader.read_yaml(text + "\n#" + "x" * 200_000).content) == repr(
        yaml_reader.read_yaml(text).content
    )
