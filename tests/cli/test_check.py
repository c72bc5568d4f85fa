"""`check` tries the folders that a start would write to."""

import os
from pathlib import Path

import pytest


def check(overlayd, key, folder):
    Path("host.yaml").write_text(f"name: a\n{key}: {folder}\n")
    before = sorted(Path().rglob("*"))
    outcome = overlayd("check", "host.yaml")
    assert sorted(Path().rglob("*")) == before
    return outcome


@pytest.mark.parametrize("key", ["receive_dir", "state_dir"])
@pytest.mark.parametrize(
    ("folder", "cause"),
    [
        ("file", "file is not a folder"),
        ("file/below/it", "file is not a folder"),
        ("dangling", "dangling is not a folder"),
        ("loop/below", "loop is not a folder"),
        pytest.param("x" * 300, "too long", id="long"),
        # Not even root can write there.
        ("/proc/overlayd", "cannot use /proc/overlayd"),
    ],
)
def test_a_folder_that_cannot_be_used_is_named(overlayd, key, folder, cause):
    Path("file").touch()
    Path("dangling").symlink_to("nowhere")
    Path("loop").symlink_to("loop")
    outcome = check(overlayd, key, folder)
    assert (outcome.status, f"{key}: " in outcome.err, cause in outcome.err) == (2, True, True), outcome


@pytest.mark.parametrize("key", ["receive_dir", "state_dir"])
@pytest.mark.parametrize("folder", ["there", "link", "not/there/yet"])
def test_a_usable_folder_passes_and_is_not_made(overlayd, key, folder):
    Path("there").mkdir()
    Path("link").symlink_to("there")
    assert check(overlayd, key, folder).status == 0


@pytest.mark.parametrize(
    ("key", "name", "make"),
    [
        ("receive_dir", ".overlayd", Path.touch),
        ("receive_dir", ".overlayd", lambda path: path.symlink_to(os.curdir)),
        ("state_dir", "coordinator.lock", Path.mkdir),
    ],
)
def test_something_in_the_place_of_the_daemons_own_files_is_named(overlayd, key, name, make):
    Path("folder").mkdir()
    make(Path("folder", name))
    outcome = check(overlayd, key, "folder")
    assert (outcome.status, name in outcome.err) == (2, True)
