"""A transfer that is too large is refused, and what a receiver holds in memory is bounded."""

from types import SimpleNamespace

import pytest

from overlayd.cli.calls import archive_reader
from overlayd.config.errors import InputError
from overlayd.meshes.data import segments
from overlayd.meshes.data.chunks import BLOCK_BYTES, BLOCKS_PER_CHUNK, CONTENT_BYTES, Layout
from overlayd.meshes.files import reassembly
from overlayd.meshes.files.archive import MAX_PATH_BYTES
from overlayd.meshes.io import unpacking
from overlayd.meshes.io.spool import StorageError
from overlayd.wire.messages.transfers import WINDOW
from tests.meshes.test_spool import file_entry, receive, tree


def test_a_sender_refuses_one_entry_too_many(tmp_path, monkeypatch):
    monkeypatch.setattr(archive_reader, "MAX_ENTRIES", 3)
    for name in "ab":
        (tmp_path / name).touch()
    archive_reader.ArchiveReader([tmp_path])
    (tmp_path / "c").touch()
    with pytest.raises(InputError, match="3 files and folders at most"):
        archive_reader.ArchiveReader([tmp_path])


def test_a_sender_refuses_one_byte_too_many(tmp_path, monkeypatch):
    (path := tmp_path / "file").write_bytes(b"x")
    monkeypatch.setattr(archive_reader, "MAX_ARCHIVE_BYTES", archive_reader.ArchiveReader([path]).size)
    archive_reader.ArchiveReader([path])
    path.write_bytes(b"xx")
    with pytest.raises(InputError, match=r"file.*TiB at most"):
        archive_reader.ArchiveReader([path])


def test_a_receiver_refuses_one_entry_too_many(tmp_path, monkeypatch):
    monkeypatch.setattr(unpacking, "MAX_ENTRIES", 2)
    receive(tmp_path, file_entry(b"a", b"old") + file_entry(b"b", b"old"))
    with pytest.raises(StorageError, match="more than 2 entries"):
        receive(tmp_path, file_entry(b"a") + file_entry(b"b") + file_entry(b"c"))
    assert tree(tmp_path) == {"a": b"old", "b": b"old"}


def test_a_receiver_refuses_a_path_that_is_too_long(tmp_path):
    with pytest.raises(StorageError, match="too long"):
        receive(tmp_path, file_entry(b"d/" * (MAX_PATH_BYTES // 2) + b"f"))
    assert tree(tmp_path) == {}


def takes_a_block(stock, chunk):
    before = stock.missing(chunk)
    stock.add(chunk * BLOCKS_PER_CHUNK, bytes(BLOCK_BYTES))
    return stock.missing(chunk) != before


def empty_inventory(store):
    return reassembly.Reassembly(Layout(bytes(32), 2 * WINDOW * CONTENT_BYTES), store, bytes(WINDOW // 4))


def test_blocks_stay_wanted_while_the_disk_is_behind():
    store = SimpleNamespace(is_behind=True)
    stock = empty_inventory(store)
    assert not takes_a_block(stock, 0)
    store.is_behind = False
    assert takes_a_block(stock, 0)


def test_with_too_many_chunks_begun_only_the_next_ones_may_begin(monkeypatch):
    monkeypatch.setattr(reassembly, "MAX_BEGUN", 2)
    stock = empty_inventory(SimpleNamespace(is_behind=False))
    taken = [takes_a_block(stock, chunk) for chunk in (WINDOW, WINDOW + 1, WINDOW + 2, 0)]
    assert taken == [True, True, False, True]


def test_a_stream_keeps_its_latest_segments():
    recent = segments.Recent(keep_time=10)
    for index in range(segments.MAX_SEGMENTS + 5):
        recent.add(index, b"x", now=0)
    assert (min(recent.segments), len(recent.segments)) == (5, segments.MAX_SEGMENTS)
