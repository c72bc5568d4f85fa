"""The threads that write chunks and unpack them, on a real disk."""

import errno
import os
from random import Random

import pytest

from overlayd.meshes.data.chunks import CHUNK_BYTES, CONTENT_BYTES, Layout
from overlayd.meshes.files.storage import Checked, Failed, Loaded, Opened, Staged, Unpacked
from overlayd.meshes.io import unpacking
from overlayd.meshes.io.disk_store import DiskStore
from overlayd.meshes.io.spool import HEADER_BYTES, Spool
from tests.meshes.swarm import layout_of
from tests.meshes.test_spool import file_entry, tree
from tests.processes import wait_until

CONTENT = Random(0).randbytes(3 * CONTENT_BYTES)
ARCHIVE = file_entry(b"file", CONTENT)
HEADER_SIZE = len(ARCHIVE) - len(CONTENT)
LAYOUT = layout_of(ARCHIVE)


@pytest.fixture
def store(tmp_path):
    store = DiskStore(tmp_path, LAYOUT, wake=lambda: None)
    assert next_outcome(store) == Opened(bytes(1))
    yield store
    store.close(is_discarded=True)


def next_outcome(store):
    wait_until(lambda: store.outcomes, "an outcome")
    return store.outcomes.popleft()


def sealed(chunk):
    return LAYOUT.seal(chunk, ARCHIVE[chunk * CONTENT_BYTES : (chunk + 1) * CONTENT_BYTES])


def write(store, *chunks):
    for chunk in chunks:
        store.write(chunk, {0: sealed(chunk)}, is_last=True)
        assert next_outcome(store) == Checked(chunk, is_sound=True)


def wait_until_staged(folder, chunks):
    size = min(chunks * CONTENT_BYTES - HEADER_SIZE, len(CONTENT))
    wait_until(lambda: [path.stat().st_size for path in folder.glob(".overlayd/*.staging/*")] == [size])


def assert_appears_only_when_asked_for(store, folder):
    wait_until_staged(folder, 4)
    store.unpack()
    assert next_outcome(store) == Staged(frozenset([b"file"]))
    assert tree(folder) == {}
    store.install()
    assert next_outcome(store) == Unpacked()
    assert tree(folder) == {"file": CONTENT}


def test_a_file_is_written_aside_as_chunks_arrive_and_appears_only_when_asked_for(store, tmp_path):
    write(store, 3, 1, 0)
    wait_until_staged(tmp_path, 2)
    write(store, 2)
    assert_appears_only_when_asked_for(store, tmp_path)


def test_a_chunk_that_rots_before_its_turn_is_named_and_fetched_again(store, tmp_path):
    write(store, 1, 2, 3)
    with next(tmp_path.glob(".overlayd/*.spool")).open("r+b") as spool:
        spool.seek(HEADER_BYTES + 2 * CHUNK_BYTES + 100)
        spool.write(b"rot")
    write(store, 0)
    store.unpack()
    assert next_outcome(store) == Unpacked((2,))
    write(store, 2)
    assert_appears_only_when_asked_for(store, tmp_path)


def test_a_transfer_that_is_paused_keeps_only_its_chunks(store, tmp_path):
    write(store, 0)
    wait_until_staged(tmp_path, 1)
    store.close(is_discarded=False)
    wait_until(lambda: [path.suffix for path in tmp_path.glob(".overlayd/*")] == [".spool"])
    resumed = DiskStore(tmp_path, LAYOUT, wake=lambda: None)
    assert next_outcome(resumed) == Opened(bytes([0b1]))
    resumed.close(is_discarded=True)


def test_a_full_disk_is_the_only_cause_given_and_all_space_is_freed(store, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    write(store, 0)
    wait_until_staged(tmp_path, 1)
    monkeypatch.setattr(Spool, "write", refuse)
    store.write(1, {0: sealed(1)}, is_last=True)
    wait_until(lambda: not list(tmp_path.glob(".overlayd/*")), "the space to be freed")
    store.load(0)
    assert next_outcome(store) == Failed("the receive directory cannot be written: No space left on device")
    assert next_outcome(store) == Loaded(0, sealed(0))


def test_what_a_crash_left_aside_does_not_hinder_the_next_attempt(tmp_path):
    left = tmp_path / ".overlayd" / f"{LAYOUT.digest.hex()}.staging"
    left.mkdir(parents=True)
    (left / "0").write_bytes(b"stale")
    store = DiskStore(tmp_path, LAYOUT, wake=lambda: None)
    assert next_outcome(store) == Opened(bytes(1))
    write(store, 0, 1, 2, 3)
    assert_appears_only_when_asked_for(store, tmp_path)
    store.close(is_discarded=True)


@pytest.mark.parametrize("where", [Spool, unpacking])
def test_a_disk_that_fills_up_midway_is_cleared_of_abandoned_chunks(store, tmp_path, monkeypatch, where):
    Spool(tmp_path, Layout(bytes(32), 1), lambda: False).close()
    name = "write" if where is Spool else "write_at"
    real = getattr(where, name)

    def write_if_there_is_room(*arguments):
        if list(tmp_path.glob(".overlayd/0000*")):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        real(*arguments)

    monkeypatch.setattr(where, name, write_if_there_is_room)
    write(store, 0, 1, 2, 3)
    store.unpack()
    store.install()
    assert [next_outcome(store), next_outcome(store)] == [Staged(frozenset([b"file"])), Unpacked()]
    assert tree(tmp_path) == {"file": CONTENT}
