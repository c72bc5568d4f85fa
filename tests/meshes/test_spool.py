"""From a sender's files to a receiver's, with no network between them."""

import errno
import os
import shutil
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

from overlayd.cli.calls.archive_reader import ArchiveReader, Changed
from overlayd.config.errors import InputError
from overlayd.meshes.data.chunks import CHUNK_BYTES, CONTENT_BYTES, Layout
from overlayd.meshes.files.archive import Entry, Kind
from overlayd.meshes.io import spool as spools
from overlayd.meshes.io import unpacking
from overlayd.meshes.io.spool import Spool, StorageError, sweep
from overlayd.meshes.io.spool_progress import SpoolProgress
from overlayd.meshes.io.unpacking import unpack
from tests.meshes.swarm import layout_of

FIXTURE = Path(__file__).with_name("spool-version-1")


def file_entry(name, content=b"new"):
    return Entry(Kind.FILE, name, len(content)).header() + content


def opened(folder, layout):
    return closing(Spool(folder, layout, lambda: False))


def fill(spool, archive, chunks):
    for chunk in chunks:
        content = archive[chunk * CONTENT_BYTES : (chunk + 1) * CONTENT_BYTES]
        spool.write(chunk, {0: spool.layout.seal(chunk, content)})


def unpack_now(spool):
    return unpack(SpoolProgress(spool, is_complete=True))


def receive(folder, archive, layout=None):
    with opened(folder, layout or layout_of(archive)) as spool:
        fill(spool, archive, range(spool.layout.chunks))
        return unpack_now(spool)


def tree(folder):
    """Each file's content, and None for a folder."""
    found = {
        str(path.relative_to(folder)): path for path in folder.rglob("*") if ".overlayd" not in path.parts
    }
    return {name: None if path.is_dir() else path.read_bytes() for name, path in found.items()}


@pytest.fixture
def inbox(tmp_path):
    (tmp_path / "inbox").mkdir()
    (tmp_path / "inbox/old").write_bytes(b"old")
    return tmp_path / "inbox"


def test_a_folder_arrives_without_its_links_and_special_files(tmp_path):
    top = tmp_path / "out/top"
    (top / "empty folder").mkdir(parents=True)
    for name, content in {"empty": b"", "big": os.urandom(200_000), os.fsdecode(b"caf\xe9 \\"): b"x"}.items():
        (top / name).write_bytes(content)
    (top / "big").chmod(0o4755)
    expected = tree(top.parent)
    (top / "link").symlink_to(tmp_path)
    os.mkfifo(top / "pipe")
    parcel = ArchiveReader([top / "empty folder/.."])
    archive = b"".join(parcel.read(start, 7777) for start in range(0, parcel.size, 7777))
    receive(tmp_path / "in", archive, Layout(parcel.digest(lambda _: None), parcel.size))
    assert tree(tmp_path / "in") == expected
    assert [(tmp_path / "in/top" / name).stat().st_mode & 0o7100 for name in ("big", "empty")] == [0o100, 0]
    assert len(parcel.skipped) == 2


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["absent"], "absent': cannot be read"),
        (["a/x", "b/x"], "the same name"),
        (["a/pipe"], "neither a regular file"),
        (["b/line\nbreak"], "control character"),
        (["/"], "no name"),
    ],
)
def test_what_cannot_be_sent_is_refused_at_the_start(tmp_path, names, cause):
    for name in ("a/x", "b/x", "b/line\nbreak"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    os.mkfifo(tmp_path / "a/pipe")
    with pytest.raises(InputError, match=cause):
        ArchiveReader([tmp_path / name for name in names])


def test_names_that_cannot_be_sent_are_skipped_and_the_rest_arrives(tmp_path):
    top = tmp_path / "top"
    for name in ("good", "line\nbreak", "tab\t/inside", ".overlayd", ".Overlayd./inside", "sub/Icon\r"):
        (top / name).parent.mkdir(parents=True, exist_ok=True)
        (top / name).write_bytes(b"x")
    parcel = ArchiveReader([top])
    receive(tmp_path / "in", parcel.read(0, parcel.size))
    assert tree(tmp_path / "in") == {"top": None, "top/good": b"x", "top/sub": None}
    assert (parcel.files, len(parcel.skipped)) == (1, 5)
    assert all(why.isprintable() for why in parcel.skipped)
    assert any("line\\nbreak" in why and "control character" in why for why in parcel.skipped)


def test_a_path_that_is_too_long_is_skipped(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for _ in range(17):
        Path("d" * 248).mkdir()
        os.chdir("d" * 248)
    os.chdir(tmp_path)
    (why,) = ArchiveReader([Path("d" * 248)]).skipped
    assert "too long" in why


@pytest.mark.parametrize(
    "change", [Path.unlink, lambda path: path.write_text("longer"), lambda path: os.utime(path, (1, 1))]
)
def test_a_file_that_has_changed_is_not_read(inbox, change):
    parcel = ArchiveReader([inbox])
    change(inbox / "old")
    with pytest.raises(Changed, match="old"):
        parcel.read(0, parcel.size)


@pytest.mark.parametrize(
    "name",
    [b"../x", b"a/../../x", b"/x", b"", b"a//x", b".", b"x\0", b".overlayd/x", b".OVERLAYD./x", b"x" * 256],
)
def test_an_archive_with_a_bad_name_writes_nothing(inbox, name):
    with pytest.raises(StorageError, match="the name"):
        receive(inbox, file_entry(b"old") + file_entry(name))
    assert tree(inbox.parent) == {"inbox": None, "inbox/old": b"old"}


def test_links_that_are_there_already_are_never_followed(inbox, tmp_path):
    outside = tmp_path / "outside"
    outside.mkdir()
    (outside / "kept").write_bytes(b"kept")
    (inbox / "way").symlink_to(outside)
    (inbox / "link").symlink_to(outside / "kept")
    with pytest.raises(StorageError, match="'way' should be a folder"):
        receive(inbox, file_entry(b"way/kept"))
    receive(inbox, file_entry(b"link") + file_entry(b"old"))
    assert (inbox / "link").read_bytes() == (inbox / "old").read_bytes() == b"new"
    shutil.rmtree(inbox / ".overlayd")
    (inbox / ".overlayd").symlink_to(outside)
    with pytest.raises(StorageError, match="not a folder"):
        receive(inbox, file_entry(b"x"))
    assert tree(outside) == {"kept": b"kept"}


@pytest.mark.parametrize(
    ("rest", "cause"),
    [(file_entry(b"folder"), "a folder is in the way"), (file_entry(b"x")[:-1], "cut short")],
)
def test_a_fault_in_a_later_entry_leaves_the_earlier_files_alone(inbox, rest, cause):
    (inbox / "folder").mkdir()
    with pytest.raises(StorageError, match=cause):
        receive(inbox, file_entry(b"old") + rest)
    assert tree(inbox) == {"old": b"old", "folder": None}


def test_a_disk_that_fills_up_damages_nothing(inbox, monkeypatch):
    def write_at(file, data, offset):
        if data == b"too much":
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(unpacking, "write_at", write_at)
    with pytest.raises(StorageError, match="'x' cannot be written: No space left"):
        receive(inbox, file_entry(b"old") + file_entry(b"x", b"too much"))
    assert tree(inbox) == {"old": b"old"}
    assert not list(inbox.glob(".overlayd/*.staging"))


def test_what_will_not_fit_is_refused_at_once(inbox):
    size = shutil.disk_usage(inbox).free
    with opened(inbox, Layout(bytes(32), size)) as spool, pytest.raises(StorageError, match="too full"):
        spool.scan()


def test_a_whole_that_does_not_match_its_hash_is_thrown_away(inbox):
    with pytest.raises(StorageError, match="may have changed"):
        receive(inbox, file_entry(b"old"), layout_of(file_entry(b"old", b"NEW")))
    assert tree(inbox) == {"old": b"old"}
    assert not list(inbox.glob(".overlayd/*"))


def test_chunks_that_rot_on_the_disk_are_named(inbox):
    archive = file_entry(b"old", bytes(3 * CHUNK_BYTES))
    with opened(inbox, layout_of(archive)) as spool:
        fill(spool, archive, range(4))
        spool.write(2, {5: b"rot"})
        assert (spool.scan(), unpack_now(spool)) == (bytes([0b1011]), (2,))
    assert tree(inbox) == {"old": b"old"}


def test_a_partial_transfer_of_version_1_is_resumed_and_a_newer_one_is_kept(inbox):
    archive = file_entry(b"kept.txt", b"0123456789" * 7000)
    shutil.copytree(FIXTURE, inbox / ".overlayd")
    with opened(inbox, layout_of(archive)) as spool:
        assert spool.scan() == bytes([0b01])
        fill(spool, archive, [1])
        unpack_now(spool)
    assert (inbox / "kept.txt").read_bytes() == archive[-70_000:]
    (path,) = inbox.glob(".overlayd/*")
    path.write_bytes(newer := spools.HEADER.pack(spools.MAGIC, 2, *layout_of(archive)))
    with pytest.raises(StorageError, match="needs a newer overlayd"):
        receive(inbox, archive)
    assert path.read_bytes() == newer


def test_old_and_surplus_spools_are_deleted_unless_in_use(inbox):
    layouts = [Layout(bytes([number]) * 32, 1) for number in range(spools.MAX_IDLE_SPOOLS + 3)]
    for layout in layouts:
        Spool(inbox, layout, lambda: False).close()
    with opened(inbox, layouts[0]):
        paths = sorted(inbox.glob(".overlayd/*"))
        for number, path in enumerate(paths):
            os.utime(path, (0, path.stat().st_mtime - (100 - number if number > 1 else 2 * spools.KEEP_TIME)))
        sweep(inbox)
    assert sorted(inbox.glob(".overlayd/*")) == [paths[0], *paths[3:]]


def abandon(inbox, number, chunks):
    with opened(inbox, Layout(bytes([number]) * 32, chunks * CONTENT_BYTES)) as spool:
        fill(spool, bytes(spool.layout.size), range(chunks))
    (path,) = inbox.glob(f".overlayd/{number:02}*")
    os.utime(path, (0, path.stat().st_mtime - 100 + number))
    return path


@pytest.fixture
def small_disk(inbox, monkeypatch):
    """It holds 32 chunks."""

    def fstatvfs(_):
        used = sum(path.stat().st_size for path in inbox.glob(".overlayd/**/*") if path.is_file())
        return SimpleNamespace(f_blocks=1, f_frsize=1, f_bavail=32 * CHUNK_BYTES - used)

    monkeypatch.setattr(os, "fstatvfs", fstatvfs)


def scan(inbox, chunks):
    with opened(inbox, Layout(b"\xff" * 32, chunks * CONTENT_BYTES)) as spool:
        spool.scan()


@pytest.mark.parametrize(("chunks", "kept"), [(3, 3), (7, 2), (11, 1), (15, 0)])
def test_abandoned_chunks_make_way_the_oldest_first(inbox, small_disk, chunks, kept):
    paths = [abandon(inbox, number, 8) for number in range(3)]
    scan(inbox, chunks)
    assert [path.exists() for path in paths] == [False] * (3 - kept) + [True] * kept


def test_no_chunks_are_deleted_for_what_would_not_fit_anyway(inbox, small_disk, monkeypatch):
    monkeypatch.setattr(spools, "ROOM_PATIENCE", 0)
    path = abandon(inbox, 0, 8)
    with pytest.raises(StorageError, match="too full"):
        scan(inbox, 17)
    assert path.exists()


def test_chunks_in_use_make_way_only_once_their_transfer_has_ended(inbox, small_disk, monkeypatch):
    path = abandon(inbox, 0, 20)
    with opened(inbox, Layout(bytes(32), 20 * CONTENT_BYTES)) as other:
        with monkeypatch.context() as patch, pytest.raises(StorageError, match="too full"):
            patch.setattr(spools, "ROOM_PATIENCE", 0)
            scan(inbox, 10)
        assert path.exists()
        monkeypatch.setattr(spools.time, "sleep", lambda _: other.close())
        scan(inbox, 10)
    assert not path.exists()


def test_staged_files_that_have_outlived_their_spool_are_deleted(inbox):
    (left := inbox / ".overlayd" / f"{'0' * 64}.staging").mkdir(parents=True)
    (left / "0").write_bytes(b"stale")
    sweep(inbox)
    assert not list(inbox.glob(".overlayd/*"))
