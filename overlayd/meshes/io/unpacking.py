"""Turns a spool into files. They are written aside as chunks arrive, and installed once all are checked."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from hashlib import sha256
from itertools import islice

from overlayd.config.atomic_write import closed_after
from overlayd.meshes.data.chunks import CONTENT_BYTES, HASH_BYTES
from overlayd.meshes.files.archive import ENTRY, MAX_ENTRIES, Entry, Kind, fault_of, shown
from overlayd.meshes.io.installing import blaming, install
from overlayd.meshes.io.spool import Spool, StorageError, opened_folder, remove_folder, write_at
from overlayd.meshes.io.spool_progress import SpoolProgress

MAX_DAMAGED = 1024
WRITE_BACK_BYTES = 1 << 20
# Less the daemon's umask.
_MODES = {Kind.FILE: 0o666, Kind.PROGRAM: 0o777}


class _Damaged(Exception):
    pass


class _Malformed(StorageError):
    pass


class _Reader:
    def __init__(self, progress: SpoolProgress) -> None:
        self._progress = progress
        self._layout = progress.spool.layout
        self._chunk, self._content = -1, b""
        self._whole, self._hashed = sha256(), 0

    def digest(self) -> bytes:
        """Of the whole. What has been read in order is not read again."""
        while self._hashed < self._layout.chunks:
            self._load(self._hashed)
        return self._whole.digest()

    def pieces(self, start: int, size: int) -> Iterator[bytes]:
        if start + size > self._layout.size:
            raise _Malformed("the archive is cut short")
        while size:
            chunk, offset = divmod(start, CONTENT_BYTES)
            if chunk != self._chunk:
                self._load(chunk)
            piece = self._content[offset : offset + size]
            start, size = start + len(piece), size - len(piece)
            yield piece

    def entries(self) -> Iterator[tuple[Entry, int]]:
        """Each with the place of its content."""
        start = 0
        for _ in range(MAX_ENTRIES):
            kind, length, size = ENTRY.unpack(b"".join(self.pieces(start, ENTRY.size)))
            name = b"".join(self.pieces(start + ENTRY.size, length))
            if fault := fault_of(name) or (kind not in tuple(Kind) and "its kind needs a newer overlayd"):
                raise _Malformed(f"{shown(name)}: {fault}")
            start += ENTRY.size + length
            yield Entry(Kind(kind), name, size), start
            start += size
            if start == self._layout.size:
                return
        raise _Malformed(f"the archive has more than {MAX_ENTRIES:,} entries")

    def _load(self, chunk: int) -> None:
        if (data := self._progress.read(chunk)) is None:
            raise _Damaged
        self._chunk, self._content = chunk, data[HASH_BYTES:]
        if chunk == self._hashed:
            self._whole.update(self._content)
            self._hashed += 1


def unpack(
    progress: SpoolProgress, await_turn: Callable[[frozenset[bytes]], None] = lambda _: None
) -> tuple[int, ...]:
    """Gives the chunks that are damaged and must be fetched again, if any are.

    `await_turn` gets the names at the archive's top, and returns when they may be put in place.
    """
    spool, reader = progress.spool, _Reader(progress)
    try:
        os.mkdir(spool.staging_name, 0o700, dir_fd=spool.folder)
        with opened_folder(spool.staging_name, spool.folder) as staging:
            _stage_all(staging, reader)
            progress.wait_until(lambda: progress.is_complete)
            _check_whole(spool, reader)
            await_turn(frozenset(entry.name.partition(b"/")[0] for entry, _ in reader.entries()))
            install(spool, staging, (entry for entry, _ in reader.entries()))
    except _Damaged:
        damaged = (chunk for chunk in range(spool.layout.chunks) if spool.read(chunk) is None)
        if chunks := tuple(islice(damaged, MAX_DAMAGED)):
            return chunks
        raise StorageError("the disk gives different data each time it is read") from None
    except (OSError, StorageError):
        # A folder that has gone explains more than what failed for it.
        spool.check_current()
        raise
    finally:
        remove_folder(spool.staging_name, spool.folder)
    return ()


def _check_whole(spool: Spool, reader: _Reader) -> None:
    if reader.digest() != spool.layout.digest:
        # Every chunk is as the source sealed it, so there is no telling which is wrong.
        spool.discard()
        raise StorageError("the whole does not match its hash; a file may have changed while it was sent")


def _stage_all(staging: int, reader: _Reader) -> None:
    # The fault is met again after the hash has been checked, which may name a better cause.
    with suppress(_Malformed):
        for number, (entry, start) in enumerate(reader.entries()):
            if entry.kind != Kind.FOLDER:
                with blaming(entry.name):
                    _stage(staging, str(number), entry, reader.pieces(start, entry.size))


def _stage(staging: int, name: str, entry: Entry, pieces: Iterator[bytes]) -> None:
    file, offset = os.open(name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, _MODES[entry.kind], dir_fd=staging), 0
    with closed_after(file):
        for piece in pieces:
            write_at(file, piece, offset)
            offset += len(piece)
            if offset % WRITE_BACK_BYTES < len(piece):
                # Linux starts to write the pages out, which leaves little for the last sync to wait for.
                os.posix_fadvise(file, 0, 0, os.POSIX_FADV_DONTNEED)
        os.fsync(file)
