import pytest

from overlayd.config.address import Endpoint, parse_endpoint
from overlayd.config.errors import InputError
from overlayd.config.host.schema import HostConfig
from overlayd.config.keys.key_file import format_key, read_keys

KEY = bytes(range(32))


def test_defaults(load):
    config = load("name: 010")
    assert (config.name, str(config.listen), str(config.http)) == ("010", "127.0.0.1:7400", "127.0.0.1:7401")
    assert (config.join, config.transport, config.control.algorithm) == ((), "udp", "adaptive")


def test_ports_and_paths_are_filled_in(load, tmp_path):
    config = load("""
        name: edge
        listen: "[::]:9000"
        advertise: edge.example.net
        http: null
        key_file: keys/overlay.key
        state_dir: /var/lib/overlayd
        join: origin.example.net
        uplink: 50Mbps
    """)
    assert config.advertise == Endpoint("edge.example.net", 9000)
    assert config.join == (Endpoint("origin.example.net", 7400),)
    assert (config.http, config.uplink) == (None, 50e6)
    assert config.key_file == tmp_path / "keys/overlay.key"
    assert str(config.state_dir) == "/var/lib/overlayd"
    assert HostConfig.model_validate(config.model_dump(mode="json")) == config


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("listen: 0.0.0.0:7400", "run `overlayd keygen"),
        ("listen: 7400", "listen: '7400' is not an address"),
        ("http: 127.0.0.1:7400", "is also the listen address"),
        ("advertise: 0.0.0.0", "advertise: nobody can dial"),
        ("join: [a:70000]", "join[0]: 'a:70000' has a port that is not"),
        ("scenario: s.yaml\njoin: a", "scenario: only the coordinator"),
        ("control: {owner: receiver}\njoin: a", "control: only the coordinator"),
        ("control: {interval: 10ms}", "control.interval: only the classic algorithm"),
        ("control: {algorithm: classic, interval: 11s}", "between 0.001 s and 10 s"),
        ("control: {algorithm: classic, window: 11s}", "more than 1000 intervals"),
        ("transport: udb", "did you mean 'udp'?"),
        ("publish: {x: {inputs: udp://a}}", "publish.x.inputs[0]: 'a' has no port"),
        ("publish: {x: {inputs: udp://a:1}, y: {inputs: udp://a:1}}", "is also an input of 'x'"),
        ("publish: {x: {inputs: [udp://a:1, udp://a:2], format: mpegts}}", "has one input"),
        ("subscribe: {x: {to: udp://0.0.0.0:1}}", "nothing can be sent to"),
        ("subscribe: {x: {to: udp://localhost:1}}\npublish: {x: {inputs: udp://0.0.0.0:1}}", "a loop"),
        ("mesh_streams: {x: {rate: 1M}}", "give either `input`"),
        ("mesh_streams: {x: {to: udp://a:1, rate: 1M}}", "mesh_streams.x.rate: only the source"),
        ("mesh_streams: {x: {input: udp://a:1}}\npublish: {y: {inputs: udp://a:1}}", "also an input of 'y'"),
        ("token_file: k\nkey_file: k", "must not be the overlay's key"),
        ("max_children: -1", "max_children: expected a whole number"),
    ],
)
def test_bad_configs(refusal, lines, cause):
    message = refusal(f"name: a\n{lines}")
    assert message.startswith("in.yaml:2: ")
    assert cause in message


@pytest.mark.parametrize(
    ("text", "shown", "is_loopback"),
    [
        ("127.8.0.1:1", "127.8.0.1:1", True),
        ("::1", "[::1]:5", True),
        ("LocalHost", "localhost:5", True),
        ("[2001:db8::1]:80", "[2001:db8::1]:80", False),
        ("127.0.0.1.example.net", "127.0.0.1.example.net:5", False),
        ("zürich.example", "xn--zrich-kva.example:5", False),
    ],
)
def test_endpoints(text, shown, is_loopback):
    endpoint = parse_endpoint(text, 5)
    assert (str(endpoint), endpoint.is_loopback) == (shown, is_loopback)


@pytest.mark.parametrize(
    "text", ["", "a", ":1", "a:", "a b:1", "udp://a:1", "[a]:1", "1.2.3.256:1", "a..b:1"]
)
def test_bad_endpoints(text):
    with pytest.raises(ValueError):
        parse_endpoint(text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_key_files_survive_editors(tmp_path, encoding):
    (tmp_path / "key").write_bytes(f"# ours\r\n\r\n  {format_key(KEY)} \r\n".encode(encoding))
    assert read_keys(tmp_path / "key") == (KEY,)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# none", "holds no key"),
        (format_key(KEY)[:-5], "cut short"),
        (format_key(KEY)[15:], "not a key"),
        (format_key(KEY).replace("-1:", "-2:"), "newer overlayd"),
        (f"{format_key(KEY)}\n" * 2, "in the file already"),
    ],
)
def test_bad_keys_are_not_echoed(tmp_path, text, cause):
    (tmp_path / "key").write_text(text)
    with pytest.raises(InputError, match=cause) as caught:
        read_keys(tmp_path / "key")
    assert format_key(KEY)[15:25] not in str(caught.value).replace(str(tmp_path), "")
