"""The coordinator's state on disk."""

import json
from pathlib import Path

import pytest

from overlayd.config.errors import InputError
from overlayd.runtime.state_file import STATE_FILE, load_snapshot
from tests.processes import PATIENCE, wait_until

VERSION_1 = Path(__file__).with_name("state-version-1")


def test_a_version_1_file_loads():
    snapshot = load_snapshot(VERSION_1)
    assert snapshot.members.keys() == {"a", "b"}
    assert snapshot.members["a"].uplink == 50
    assert snapshot.members["b"].profile.subscribe["live"].weight == 2
    assert (snapshot.trees["live"].publisher, snapshot.trees["live"].parents) == ("a", {"b": ""})


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "it is empty"),
        (b'{"version": 1, "mem', "not valid JSON"),
        (b"[" * 100_000, "not valid JSON"),
        (b"\x80\x81", "not valid UTF-8"),
        (b"[]", "damaged"),
        (b'{"version": 1, "members": {}}', "trees"),
        (
            b'{"version": 1, "members": {}, "trees": {"x": {"publisher": "a", "parents": {"b": ""}}}}',
            "member",
        ),
        (b'{"version": 2}', "version 2 needs a newer overlayd"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_bad_file_is_reported_with_its_path_and_cause(tmp_path, content, cause):
    (tmp_path / STATE_FILE).write_bytes(content)
    with pytest.raises(InputError, match=f"{STATE_FILE}.*{cause}"):
        load_snapshot(tmp_path)


def test_a_damaged_file_stops_the_start_and_is_kept(daemons, tmp_path):
    (tmp_path / STATE_FILE).write_text("{cut")
    daemon = daemons.start({"name": "a", "state_dir": "."})
    assert daemon.process.wait(PATIENCE) == 2
    assert f"{STATE_FILE}: the state file is damaged" in daemon.log
    assert (tmp_path / STATE_FILE).read_text() == "{cut"


def test_state_is_locked_saved_despite_failures_and_resumed(daemons, tmp_path):
    folder = tmp_path / "state"
    obstacle = folder / f"{STATE_FILE}.tmp"
    obstacle.mkdir(parents=True)
    a, b = daemons.pair({"state_dir": "state", "publish": {"live": {}}}, {"subscribe": {"live": {}}})
    rival = daemons.start({"name": "c", "state_dir": "state"})
    b.wait_for_stream("live")
    wait_until(lambda: "cannot write" in a.log, "the failure")
    obstacle.rmdir()
    wait_until(
        lambda: (saved := load_snapshot(folder)) and saved.trees["live"].parents == {"b": ""}, "the tree"
    )
    assert rival.process.wait(PATIENCE) == 2
    assert "another coordinator is using" in rival.log

    a.process.kill()
    a.process.wait()
    again = daemons.start(a.config).wait_for()
    wait_until(lambda: again.stream("live")["outbound"], "the child")
    assert "b joined" not in again.log
    assert again.stop() == 0
    assert json.loads((folder / STATE_FILE).read_text())["version"] == 1
