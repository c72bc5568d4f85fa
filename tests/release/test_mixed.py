"""Daemons, commands and files of the last release, beside today's. The release comes from git's history."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import pytest

from tests.deploy.tools import ROOT, require, run
from tests.processes import OVERLAYD, PATIENCE, Daemons, daemons, overlayd_after, wait_until
from tests.traffic import Broadcast, Player, Sink

__all__ = ["daemons"]

pytestmark = pytest.mark.mixed

RELEASE = "8a208be"
AGES = ("old", "new")
HOSTS = ("hub", *AGES)
CLASSES = {"best_effort": {}, "acknowledged": {"delivery": "acknowledged"}}
# The source's age, and that of the commands that call the daemons.
CALLS = [("old", "old"), ("new", "old"), ("new", "new")]


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    """The command of each age."""
    require("git", "tar")
    folder = tmp_path_factory.mktemp("release")
    if run("git", "-C", ROOT, "cat-file", "-e", RELEASE, check=False).returncode:
        pytest.skip(f"this checkout lacks commit {RELEASE}; fetch the whole history")
    run("git", "-C", ROOT, "archive", f"--output={folder}/release.tar", RELEASE, "overlayd")
    run("tar", "--extract", "--file=release.tar", cwd=folder)
    run(sys.executable, "-m", "compileall", "-q", folder)
    old = overlayd_after(
        f"import sys; sys.path.insert(0, {str(folder)!r})",
        "import overlayd; assert overlayd.__file__.startswith(sys.path[0])",
    )
    return {"old": old, "new": OVERLAYD}


@pytest.fixture(scope="module", params=AGES, ids=lambda age: f"{age} coordinator")
def hosts(request, programs, tmp_path_factory):
    """`hub` coordinates. `old` and `new` each offer a stream and a topic, and trees are chains."""
    group, hosts = Daemons(tmp_path_factory.mktemp("mixed")), {}
    with ExitStack() as stack:
        stack.callback(group.close)
        for name in HOSTS:
            group.command = programs[request.param if name == "hub" else name]
            config = {"name": name, "max_children": 1, "receive_dir": name}
            if name != "hub":
                config["join"] = str(hosts["hub"].listen)
                config["publish"] = {name: {"inputs": f"udp://127.0.0.1:{group.port()}", "latency": "5s"}}
                config["topics"] = {f"{name}-{caller}": {"classes": CLASSES} for caller in AGES}
            hosts[name] = group.start(config)
        yield {name: host.wait_for() for name, host in hosts.items()}
    assert not any("Traceback" in host.log for host in hosts.values())


def receivers(hosts, source):
    return [host for name, host in hosts.items() if name != source]


def assert_all_was_understood(hosts):
    for host in hosts.values():
        rejected = host.metric("overlayd_rejected_messages_total")
        assert (rejected["malformed"], rejected["version"]) == (0, 0), host.config["name"]


@contextmanager
def started(*command):
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize("source", AGES)
def test_a_stream_arrives_whole(hosts, source):
    port = int(hosts[source].config["publish"][source]["inputs"].rpartition(":")[2])
    with Sink() as first, Sink() as second, Player(port, size=3000) as player:
        for host, sink in zip(receivers(hosts, source), (first, second), strict=True):
            assert host.reload(subscribe={source: {"to": sink.url}})
            host.wait_for_stream(source)
        player.per_second = 100
        wait_until(lambda: min(first.count, second.count) >= 200, "the stream")
    assert (first.missing, second.missing) == (0, 0)
    assert {len(datagram) for sink in (first, second) for _, datagram in sink.arrivals} == {3000}
    assert_all_was_understood(hosts)


@pytest.mark.parametrize(("source", "caller"), CALLS)
def test_a_topic_arrives_whole_in_both_kinds_of_class(hosts, programs, source, caller):
    topic, messages = f"{source}-{caller}", [json.dumps({"n": number}) for number in range(300)]
    with ExitStack() as stack:
        consumers = []
        for host in receivers(hosts, source):
            host.wait_for(f"/v1/topics/{topic}")
            consume = [*programs[caller], "consume", topic, "--count", str(len(messages)), "--http", host.url]
            consumers.append(stack.enter_context(started(*consume, "best_effort")))
            consumers.append(stack.enter_context(started(*consume, "acknowledged", "--name", "desk")))
        for consumer in consumers:
            assert "admitted\n" in consumer.stderr
        run(*programs[caller], "produce", topic, *messages, "--http", hosts[source].url)
        for consumer in consumers:
            printed, complaints = consumer.communicate(timeout=PATIENCE)
            assert (printed.splitlines(), "missed" in complaints) == (messages, False), complaints
    assert_all_was_understood(hosts)


@pytest.mark.parametrize(("source", "caller"), CALLS)
def test_a_folder_arrives_whole(hosts, programs, source, caller, tmp_path):
    folder = tmp_path / f"{source}-{caller}"
    (folder / "empty").mkdir(parents=True)
    send = [*programs[caller], "send", folder, "--receivers", 2, "--json", "--http", hosts[source].url]
    # The second version replaces the first.
    for content in (os.urandom(1_500_000), os.urandom(1000)):
        (folder / "image").write_bytes(content)
        assert json.loads(run(*send).stdout)["complete"]
        for host in receivers(hosts, source):
            copy = host.config_file.parent / host.config["receive_dir"] / folder.name
            assert ((copy / "image").read_bytes() == content, (copy / "empty").is_dir()) == (True, True)
    assert_all_was_understood(hosts)


def test_a_coordinator_is_upgraded_on_the_config_key_and_state_of_the_release(programs, daemons):
    folder, daemons.command = daemons.folder / "etc", programs["old"]
    config = {key: f"127.0.0.1:{daemons.port()}" for key in ("listen", "http")} | {"name": "hub"}
    run(*programs["old"], "init", folder, *(f"--{key}={value}" for key, value in config.items()))
    run(*programs["old"], "keygen", "--add", folder / "overlay.key")
    hub = daemons.launch(config, [str(folder / "overlayd.yaml")], {})
    member = {"join": config["listen"], "key_file": "etc/overlay.key"}
    origin = daemons.start(member | {"name": "origin", "publish": {"live": {}}, "topics": {"prices": {}}})
    viewer = daemons.start(member | {"name": "viewer", "subscribe": {"live": {}}, "uplink": "7M"})
    viewer.wait_for().wait_for_stream("live")
    hub.wait_for("/v1/topics/prices")
    assert hub.stop() == 0
    # So that only the state can tell of it.
    viewer.process.kill()

    run(*OVERLAYD, "check", folder / "overlayd.yaml")
    daemons.command = OVERLAYD
    hub = daemons.launch(config, [str(folder / "overlayd.yaml")], {}).wait_for()
    assert hub.metric("overlayd_member_up").keys() >= {"origin", "viewer"}
    late = daemons.start(member | {"name": "late", "subscribe": {"live": {}}})
    late.wait_for().wait_for_stream("live")
    assert late.wait_for("/v1/topics/prices").call("GET", "/v1/topics/prices")[1]["source"] == "origin"
    assert origin.process.poll() is None


@pytest.mark.parametrize("source", AGES)
def test_worn_keys_are_renewed_under_a_stream(programs, daemons, source):
    hasty = overlayd_after(
        "from overlayd.session import renewal as r", "r.MOST_DATAGRAMS, r.REVIEW_GAP = 50, 0.5"
    )
    commands = [programs["old"], hasty]
    with Broadcast(daemons) as broadcast:
        daemons.command = commands.pop(AGES.index(source))
        broadcast.publisher({"latency": "5s"})
        [daemons.command] = commands
        viewer, player = broadcast.subscriber("viewer", sink := Sink()), broadcast.play(200)
        wait_until(lambda: viewer.log.count("connected to the coordinator") > 4, "four renewals")
        broadcast.finish(player, "viewer")
    assert sink.numbers == list(range(player.sent))
