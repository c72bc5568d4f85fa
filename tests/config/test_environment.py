import pytest

from overlayd.config.errors import InputError
from overlayd.config.host.environment import ignored_variables
from overlayd.config.loader import load_config

FILE = """
name: a
key_file: overlay.key
uplink: 1M
subscribe:
  Live-TV: &shared {to: "udp://127.0.0.1:1", weight: 2}
  other: *shared
"""


@pytest.fixture
def load(tmp_path):
    def load(text=FILE, **variables):
        path = tmp_path / "in.yaml"
        path.write_text(text or "")
        return load_config(text and path, {f"OVERLAYD_{key}": value for key, value in variables.items()})

    return load


def test_variables_alone_make_a_config(load):
    config = load(
        None,
        NAME="010",
        JOIN="127.0.0.1:1, [::1]:2,",
        HTTP="off",
        PUBLISH__LIVE__INPUTS="udp://127.0.0.1:3,udp://127.0.0.1:4",
        SUBSCRIBE='{"Две": {weight: 3}}',
        SUBSCRIBE__RELAYED="",
        LOG_LEVEL="WARN",
    )
    assert (config.name, config.http, config.log_level) == ("010", None, "warning")
    assert [at.port for at in config.join + config.publish["live"].inputs] == [1, 2, 3, 4]
    assert {name: entry.weight for name, entry in config.subscribe.items()} == {"Две": 3, "relayed": 1}


def test_a_variable_changes_only_its_key(load):
    config = load(SUBSCRIBE__LIVE_TV__WEIGHT="5", UPLINK="", HTTP="", CONTROL__OWNER="receiver")
    assert {name: entry.weight for name, entry in config.subscribe.items()} == {"Live-TV": 5, "other": 2}
    assert config.subscribe["Live-TV"].to
    assert (config.uplink, config.http.port, config.control.owner) == (None, 7401, "receiver")


def test_paths_start_where_they_were_given(load, tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    config = load(STATE_DIR="state")
    assert (config.key_file, config.state_dir) == (tmp_path / "overlay.key", tmp_path / "here/state")
    with pytest.raises(InputError, match=r"OVERLAYD_TOKEN_FILE: .* must not be the overlay's key"):
        load(TOKEN_FILE=str(tmp_path / "overlay.key"))


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("UPLINK", "1,500M", "comma"),
        ("UPLNK", "1M", "did you mean OVERLAYD_UPLINK?"),
        ("KEY", "secret", "did you mean OVERLAYD_KEY_FILE?"),
        ("CONTROL_OWNER", "sender", "two underscores"),
        ("UPLINK__MAX", "1", "no keys below"),
        ("JOIN", "a,b:70000", "join[1]"),
        ("NAME", "", "required"),
        ("SUBSCRIBE__OTHER__WIEGHT", "1", "did you mean 'weight'?"),
        ("SUBSCRIBE__NEW", "udp://127.0.0.1:1", "expected a mapping"),
        ("PUBLISH", "{a: ", "not valid YAML"),
    ],
)
@pytest.mark.parametrize("has_file", [True, False])
def test_errors_name_the_variable(load, key, value, cause, has_file):
    with pytest.raises(InputError) as caught:
        load(FILE if has_file else None, **{"NAME": "a", key: value})
    assert str(caught.value).startswith(f"OVERLAYD_{key}: ")
    assert cause in str(caught.value)
    assert "secret" not in str(caught.value)


def test_what_is_missing_or_clashes_is_explained(load):
    with pytest.raises(InputError, match="OVERLAYD_NAME: name: this key is required"):
        load(None, UPLINK="1M")
    with pytest.raises(InputError, match=r"in.yaml:2: scenario: only the coord.*\n.*with OVERLAYD_JOIN"):
        load("name: a\nscenario: s.yaml", JOIN="127.0.0.1")


def test_service_variables_pass_silently_and_strangers_with_a_warning():
    environ = {"OVERLAYD_NAME": "a", "OVERLAYD_VERSION": "0.3.1"}
    for service in ("", "COORDINATOR_", "HTTP_", "CONTROL_", "NAME_"):
        for ending in ("SERVICE_HOST", "SERVICE_PORT", "SERVICE_PORT_HTTP", "PORT", "PORT_7400_UDP_ADDR"):
            environ[f"OVERLAYD_{service}{ending}"] = "udp://192.0.2.1:7400"
    assert not list(ignored_variables(environ))
    environ["OVERLAYD_HTTP_PORT"] = "8000"
    assert load_config(None, environ) == load_config(None, {"OVERLAYD_NAME": "a"})
    assert [line.split()[0] for line in ignored_variables(environ)] == ["OVERLAYD_HTTP_PORT"]
