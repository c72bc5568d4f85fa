"""Files of the first release. They are frozen, and every later release must read them alike."""

from pathlib import Path

from overlayd.config.keys.key_file import describe_keys, read_keys
from overlayd.config.keys.token import read_token
from overlayd.config.loader import load_config, load_scenario

FOLDER = Path(__file__).parent / "version-1"


def test_scenario():
    scenario = load_scenario(FOLDER / "scenario.yaml")
    assert scenario.model_dump() == load_scenario(FOLDER / "scenario.json").model_dump()
    assert scenario.host_names == ("studio", "paris", "lyon", "010", "Zürich")
    assert [link.capacity for link in scenario.links.values()] == [12e6, 6e6, 5e6, 4e6]
    assert (scenario.hosts["paris"].downlink, scenario.flows["feed"].max_delay) == (1e9, 0.02)
    assert scenario.topics["trades"].classes["gold"].consumers == 400
    assert (scenario.meshes["ticker"].rate, scenario.events[-1].at) == (3e5, 90)


def test_coordinator_config():
    config = load_config(FOLDER / "coordinator.yaml", {})
    assert (str(config.listen), str(config.advertise)) == ("[::]:7400", "studio.example.net:7400")
    assert (config.discover, config.control.interval, config.scenario) == (
        "off",
        0.02,
        FOLDER / "scenario.yaml",
    )
    assert [address.port for address in config.publish["layers"].inputs] == [5002, 5004]
    gold, public = config.topics["trades"].classes.values()
    assert (gold.utility.kind, gold.retention, public.hide) == ("log1p", 60, ("buyer", "seller.name"))
    assert config.mesh_streams["radio"].rate == 3e5


def test_member_config():
    config = load_config(FOLDER / "member.yaml", {})
    assert [str(address) for address in config.join] == ["studio.example.net:7400", "192.0.2.1:7500"]
    assert (str(config.listen), config.http, config.uplink) == ("0.0.0.0:7400", None, 50e6)
    assert (config.subscribe["live"].max_delay, config.receive_dir) == (0.08, FOLDER / "inbox")


def test_keys_and_token():
    keys = read_keys(FOLDER / "key.txt")
    assert keys == (bytes(range(32)), bytes(range(32, 64)))
    assert describe_keys(keys) == "key 6360705d seals; also accepted: 10204e59"
    assert read_token(FOLDER / "token.txt") == "sample-token-0123456789"
