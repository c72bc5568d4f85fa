"""Whatever goes wrong, and wherever, a receiver has all of a version or what it had before."""

import errno
import os
import shutil
import sys
from itertools import count
from pathlib import Path

import pytest

from overlayd.meshes.files.archive import Entry, Kind
from overlayd.meshes.io.receive_dir import prepare_receive_dir
from overlayd.meshes.io.spool import Spool, StorageError
from overlayd.meshes.io.spool_progress import SpoolProgress
from overlayd.meshes.io.unpacking import unpack
from tests.meshes.swarm import layout_of
from tests.meshes.test_spool import file_entry, fill, opened, receive, tree, unpack_now

OLD = {"r": None, "r/a": b"old", "r/kept": b"kept", "r/sub": None, "r/sub/b": b"old", "single": b"old"}
SENT = {
    **{"r": None, "r/a": b"new", "r/added": b"new", "r/fresh": None, "r/fresh/c": b"new", "r/fresh/d": None},
    **{"r/sub": None, "r/sub/b": b"new", "single": b"new", "unlisted/folders/e": b"new"},
}
NEW = OLD | SENT | {"unlisted": None, "unlisted/folders": None}
NOBODY = 65534
CHANGES = ("os.rename", "os.link", "os.mkdir", "os.remove", "os.rmdir")


def archive_of(files):
    return b"".join(
        Entry(Kind.FOLDER, name.encode(), 0).header() if data is None else file_entry(name.encode(), data)
        for name, data in files.items()
    )


def plant(folder, files):
    folder.mkdir()
    for name, content in files.items():
        (folder / name).mkdir() if content is None else (folder / name).write_bytes(content)
    return folder


def is_killed(action, at):
    """Runs the action in a process that dies on the spot, before its change number `at` to a folder."""
    if child := os.fork():
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert status in (0, 9)
        return status == 9
    changes, status = count(), 1
    try:
        sys.addaudithook(lambda event, _: event in CHANGES and next(changes) == at and os._exit(9))
        action()
        status = 0
    finally:
        os._exit(status)


def before_placing(monkeypatch, number, action):
    """Just before so many files are in place."""
    real, calls = os.replace, count(1)

    def replace(*names, **folders):
        if next(calls) == number:
            action()
        real(*names, **folders)

    monkeypatch.setattr(os, "replace", replace)


def refuse(*_, **__):
    raise OSError(errno.EIO, os.strerror(errno.EIO))


ARCHIVE = archive_of(SENT)


@pytest.fixture
def inbox(tmp_path):
    return plant(tmp_path / "inbox", OLD)


@pytest.fixture(params=["links", "no links"])
def any_file_system(request, monkeypatch):
    if request.param == "no links":
        monkeypatch.setattr(os, "link", refuse)


def test_a_version_is_added_to_the_folders_that_are_there(inbox, any_file_system):
    folder = (inbox / "r").stat().st_ino
    receive(inbox, ARCHIVE)
    assert (tree(inbox), (inbox / "r").stat().st_ino) == (NEW, folder)
    assert [path.suffix for path in inbox.glob(".overlayd/*")] == [".spool"]


@pytest.mark.parametrize("number", range(1, 7))
def test_an_error_at_any_file_brings_the_very_same_files_back(inbox, monkeypatch, any_file_system, number):
    inodes = [(inbox / name).stat().st_ino for name in OLD]
    before_placing(monkeypatch, number, refuse)
    with pytest.raises(StorageError, match="cannot be written: Input/output error"):
        receive(inbox, ARCHIVE)
    assert (tree(inbox), [(inbox / name).stat().st_ino for name in OLD]) == (OLD, inodes)
    assert [path.suffix for path in inbox.glob(".overlayd/*")] == [".spool"]


def test_after_a_kill_at_any_point_the_next_start_leaves_one_version(tmp_path, any_file_system):
    found, mixed = [], 0
    for at in count():
        inbox = plant(tmp_path / str(at), OLD)
        if not is_killed(lambda inbox=inbox: receive(inbox, ARCHIVE), at):
            break
        mixed += tree(inbox) not in (OLD, NEW)
        # The start is killed too, ever later.
        assert any(not is_killed(lambda inbox=inbox: prepare_receive_dir(inbox), n) for n in range(30))
        found.append(tree(inbox))
        assert {path.suffix for path in inbox.glob(".overlayd/*")} <= {".spool"}
    assert found == [OLD] * found.count(OLD) + [NEW] * found.count(NEW)
    assert mixed > 5


def kill_halfway(inbox, monkeypatch):
    def install():
        before_placing(monkeypatch, 5, lambda: os._exit(9))
        receive(inbox, ARCHIVE)

    assert is_killed(install, at=-1)
    assert (inbox / "r/a").read_bytes() == b"new"


def test_what_a_user_changes_after_a_crash_is_kept(inbox, monkeypatch):
    kill_halfway(inbox, monkeypatch)
    theirs = {"r/a": b"edited", "r/fresh/theirs": b"added"}
    for name, content in theirs.items():
        (inbox / name).write_bytes(content)
    prepare_receive_dir(inbox)
    assert tree(inbox) == OLD | theirs | {"r/fresh": None}


def test_old_files_that_cannot_be_put_back_yet_are_kept(inbox, monkeypatch, caplog):
    kill_halfway(inbox, monkeypatch)
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", refuse)
        prepare_receive_dir(inbox)
        with pytest.raises(StorageError, match="'r' is half updated"):
            receive(inbox, file_entry(b"other"))
    assert "its old files are kept" in caplog.text
    receive(inbox, file_entry(b"other"))
    assert tree(inbox) == OLD | {"other": b"new"}


def test_a_journal_of_version_1_is_undone_and_a_newer_one_is_kept(inbox, caplog):
    undo = plant(plant(inbox / ".overlayd", {}) / "undo", {"0": b"older"})
    for name in ("single", "r/kept"):
        os.utime(inbox / name, ns=(7, 7))
    steps = '["single", 1, [3, 7]]\n["r/kept", 1, [4, 7]]\n'
    (undo / "journal").write_text('{"version": 2}\n' + steps)
    prepare_receive_dir(inbox)
    assert tree(inbox) == OLD and "needs a newer overlayd" in caplog.text
    (undo / "journal").write_text('{"version": 1}\n' + steps)
    prepare_receive_dir(inbox)
    assert tree(inbox) == {name: OLD[name] for name in OLD if name != "r/kept"} | {"single": b"older"}


def test_a_transfer_that_ends_while_its_files_are_put_in_place_is_undone(inbox, monkeypatch):
    ended = []
    before_placing(monkeypatch, 3, lambda: ended.append(True))
    spool = Spool(inbox, layout_of(ARCHIVE), lambda: bool(ended))
    fill(spool, ARCHIVE, [0])
    with pytest.raises(StorageError, match="has ended"):
        unpack(SpoolProgress(spool, is_complete=True))
    spool.close()
    assert tree(inbox) == OLD


@pytest.mark.parametrize(
    ("name", "cause"), [("r/fresh", "a file or link is in the way"), ("r/added/x", "a folder is in the way")]
)
@pytest.mark.parametrize("is_late", [False, True])
def test_something_in_the_way_changes_nothing(inbox, monkeypatch, name, cause, is_late):
    def obstruct():
        (inbox / name).parent.mkdir(exist_ok=True)
        (inbox / name).write_bytes(b"theirs")

    before_placing(monkeypatch, 1, obstruct) if is_late else obstruct()
    with pytest.raises(StorageError, match=cause):
        receive(inbox, ARCHIVE)
    assert tree(inbox) == OLD | {name.rpartition("/")[0]: None, name: b"theirs"}


def test_a_read_only_folder_that_needs_a_new_one_changes_nothing(inbox):
    def receive_as_a_user():
        os.chdir(inbox)
        if os.geteuid() == 0:
            for name in (".", *OLD):
                os.chown(name, NOBODY, NOBODY)
            os.setuid(NOBODY)
        with pytest.raises(StorageError, match="'r/sub/new' cannot be written: its folder is read-only"):
            receive(Path(), archive_of({"r/a": b"new", "r/sub/new": None, "r/sub/new/f": b"new"}))

    (inbox / "r/sub").chmod(0o555)
    assert not is_killed(receive_as_a_user, at=-1)
    assert tree(inbox) == OLD


def replace_by_another(inbox):
    inbox.rename(inbox.with_name("moved"))
    plant(inbox, OLD)


@pytest.mark.parametrize(
    "mishap", [lambda inbox: inbox.rename(inbox.with_name("moved")), shutil.rmtree, replace_by_another]
)
@pytest.mark.parametrize("placed", [0, 1, 6])
def test_a_receive_directory_that_goes_midway_is_a_failure(inbox, monkeypatch, mishap, placed):
    with opened(inbox, layout_of(ARCHIVE)) as spool:
        fill(spool, ARCHIVE, [0])
        before_placing(monkeypatch, placed, lambda: mishap(inbox)) if placed else mishap(inbox)
        with pytest.raises(StorageError, match="was moved or removed"):
            unpack_now(spool)
    assert all(tree(folder) == OLD for folder in inbox.parent.iterdir())


def test_a_link_to_the_receive_directory_that_is_turned_elsewhere_is_a_failure(inbox, tmp_path):
    (link := tmp_path / "link").symlink_to(inbox)
    with opened(link, layout_of(ARCHIVE)) as spool:
        fill(spool, ARCHIVE, [0])
        link.unlink()
        link.symlink_to(plant(tmp_path / "other", {}))
        with pytest.raises(StorageError, match="was moved or removed"):
            unpack_now(spool)
    assert tree(inbox) == OLD


def test_a_folder_that_loses_a_file_meanwhile_is_a_failure(inbox, monkeypatch):
    before_placing(monkeypatch, 6, (inbox / "r/added").unlink)
    with pytest.raises(StorageError, match="'r/added' was changed or moved"):
        receive(inbox, ARCHIVE)
    assert tree(inbox) == OLD


def test_a_single_file_may_be_taken_as_soon_as_it_appears(inbox, monkeypatch):
    before_placing(monkeypatch, 6, (inbox / "single").unlink)
    receive(inbox, ARCHIVE)
    assert tree(inbox) | {"single": b"new"} == NEW
