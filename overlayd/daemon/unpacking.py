"""Turns a spool into files. They are written aside as chunks arrive, and put in place once all are checked.

Folders are entered one by one through descriptors and never through a link, so no name leads outside.
"""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from itertools import islice

from overlayd.daemon.arrivals import Arrivals
from overlayd.daemon.spool import FOLDER_FLAGS, Spool, StorageError, remove_folder, write_at
from overlayd.transfer.archive import ENTRY, MAX_ENTRIES, Entry, Kind, fault_of, shown
from overlayd.transfer.chunks import CONTENT_BYTES, HASH_BYTES

MAX_DAMAGED = 1024
WRITE_BACK_BYTES = 1 << 20
# Less the daemon's umask.
_MODES = {Kind.FILE: 0o666, Kind.PROGRAM: 0o777}


class _Damaged(Exception):
    pass


class _Malformed(StorageError):
    pass


class _Reader:
    def __init__(self, arrivals: Arrivals) -> None:
        self._arrivals = arrivals
        self._layout = arrivals.spool.layout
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
        if (data := self._arrivals.read(chunk)) is None:
            raise _Damaged
        self._chunk, self._content = chunk, data[HASH_BYTES:]
        if chunk == self._hashed:
            self._whole.update(self._content)
            self._hashed += 1


def unpack(arrivals: Arrivals) -> tuple[int, ...]:
    """Gives the chunks that are damaged and must be fetched again, if any are."""
    spool, reader = arrivals.spool, _Reader(arrivals)
    try:
        with _staging(spool) as staging:
            _stage_all(staging, reader)
            arrivals.wait_until_complete()
            _check_whole(spool, reader)
            for entry, _ in reader.entries():
                with _blaming(entry):
                    _check_way(spool.top, entry)
            for number, (entry, _) in enumerate(reader.entries()):
                with _blaming(entry):
                    _place(spool.top, entry, staging, str(number))
    except _Damaged:
        damaged = (chunk for chunk in range(spool.layout.chunks) if spool.read(chunk) is None)
        if chunks := tuple(islice(damaged, MAX_DAMAGED)):
            return chunks
        raise StorageError("the disk gives different data each time it is read") from None
    return ()


def _check_whole(spool: Spool, reader: _Reader) -> None:
    if reader.digest() != spool.layout.digest:
        # Every chunk is as the source sealed it, so there is no telling which is wrong.
        spool.discard()
        raise StorageError("the whole does not match its hash; a file may have changed while it was sent")


@contextmanager
def _staging(spool: Spool) -> Iterator[int]:
    os.mkdir(spool.staging_name, 0o700, dir_fd=spool.folder)
    staging = os.open(spool.staging_name, FOLDER_FLAGS, dir_fd=spool.folder)
    try:
        yield staging
    finally:
        os.close(staging)
        remove_folder(spool.staging_name, spool.folder)


@contextmanager
def _blaming(entry: Entry) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(f"{shown(entry.name)} cannot be written: {error.strerror}") from None


@contextmanager
def _entered(top: int, components: list[bytes], makes: bool) -> Iterator[int]:
    folder = os.dup(top)
    try:
        for depth, component in enumerate(components, 1):
            if makes:
                with suppress(FileExistsError):
                    os.mkdir(component, dir_fd=folder)
                    os.fsync(folder)
            if not stat.S_ISDIR(os.lstat(component, dir_fd=folder).st_mode):
                name = shown(b"/".join(components[:depth]))
                raise StorageError(f"{name} should be a folder, and a file or link is in the way")
            folder, outer = os.open(component, FOLDER_FLAGS, dir_fd=folder), folder
            os.close(outer)
        yield folder
    finally:
        os.close(folder)


def _check_way(top: int, entry: Entry) -> None:
    components, is_folder = entry.name.split(b"/"), entry.kind == Kind.FOLDER
    with suppress(FileNotFoundError), _entered(top, components[: None if is_folder else -1], False) as folder:
        if is_folder:
            return
        if not os.access(".", os.W_OK, dir_fd=folder):
            raise StorageError(f"{shown(entry.name)} cannot be written: its folder is read-only")
        if stat.S_ISDIR(os.lstat(components[-1], dir_fd=folder).st_mode):
            raise StorageError(f"{shown(entry.name)} should be a file, and a folder is in the way")


def _stage_all(staging: int, reader: _Reader) -> None:
    # The fault is met again after the hash has been checked, which may name a better cause.
    with suppress(_Malformed):
        for number, (entry, start) in enumerate(reader.entries()):
            if entry.kind != Kind.FOLDER:
                with _blaming(entry):
                    _stage(staging, str(number), entry, reader.pieces(start, entry.size))


def _stage(staging: int, name: str, entry: Entry, pieces: Iterator[bytes]) -> None:
    file, offset = os.open(name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, _MODES[entry.kind], dir_fd=staging), 0
    try:
        for piece in pieces:
            write_at(file, piece, offset)
            offset += len(piece)
            if offset % WRITE_BACK_BYTES < len(piece):
                # Linux starts to write the pages out, which leaves little for the last sync to wait for.
                os.posix_fadvise(file, 0, 0, os.POSIX_FADV_DONTNEED)
        os.fsync(file)
    finally:
        os.close(file)


def _place(top: int, entry: Entry, staging: int, name: str) -> None:
    components, is_folder = entry.name.split(b"/"), entry.kind == Kind.FOLDER
    with _entered(top, components[: None if is_folder else -1], True) as folder:
        if not is_folder:
            os.replace(name, components[-1], src_dir_fd=staging, dst_dir_fd=folder)
            os.fsync(folder)
