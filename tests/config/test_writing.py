"""A file's name is on disk only once its folder has been synced."""

import errno
import os

import pytest

from overlayd.config.errors import InputError
from overlayd.config.keys.rotation import add_key, ensure_key_file
from overlayd.runtime.state_file import LOCK_FILE, STATE_FILE, locked, write_state


@pytest.fixture
def synced(monkeypatch, tmp_path):
    """What each folder held when it was last synced."""
    folders = {}

    def record(descriptor):
        for folder in tmp_path.glob("**/"):
            if os.path.samestat(folder.stat(), os.fstat(descriptor)):
                folders[str(folder)] = {path.name: path.lstat().st_ino for path in folder.iterdir()}

    monkeypatch.setattr(os, "fsync", record)
    return folders


def is_on_disk(path, synced):
    return synced.get(str(path.parent), {}).get(path.name) == path.lstat().st_ino


def test_a_new_key_and_the_folders_made_for_it_are_synced(synced, tmp_path):
    ensure_key_file(key := tmp_path / "etc/overlayd/key")
    assert [is_on_disk(path, synced) for path in (key, *key.parents[:2])] == [True] * 3
    assert list(synced[str(key.parent)]) == ["key"]


def test_a_rotated_key_is_synced_where_it_really_lies(synced, tmp_path):
    ensure_key_file(key := tmp_path / "secrets/key")
    (tmp_path / "link").symlink_to(key)
    add_key(tmp_path / "link")
    assert is_on_disk(key, synced)


def test_the_state_and_its_new_folder_are_synced(synced, tmp_path):
    with locked(folder := tmp_path / "state"):
        write_state(folder, b"{}")
    assert is_on_disk(folder, synced)
    assert synced[str(folder)].keys() == {STATE_FILE, LOCK_FILE}


def test_a_failed_sync_is_an_error_unless_the_file_system_has_none(monkeypatch, tmp_path):
    def fail_on_folders(descriptor):
        if os.path.samestat(tmp_path.stat(), os.fstat(descriptor)):
            raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, "fsync", fail_on_folders)
    number, key = errno.EINVAL, tmp_path / "key"
    assert ensure_key_file(key)
    number = errno.EIO
    with pytest.raises(InputError, match="cannot be written: Input/output error"):
        add_key(key)
