"""An archive's chunks on a receiver's disk. Every call here may block.

A chunk carries its own hash, so whatever a crash has left is sorted out by reading it, with no journal.
"""

import errno
import fcntl
import os
import shutil
import stat
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, suppress
from pathlib import Path
from struct import Struct
from typing import TypeVar

from overlayd.config.atomic_write import closed_after, make_folder
from overlayd.meshes.data.chunks import BLOCK_BYTES, CHUNK_BYTES, HASH_BYTES, Layout
from overlayd.meshes.files.archive import STATE_FOLDER

VERSION = 1
MAGIC = b"overlayd-spool"
# The magic, the version, and the archive's digest and size. Chunks follow from `HEADER_BYTES` on.
HEADER = Struct("!14sH32sQ")
HEADER_BYTES = 4096
SUFFIX, STAGING_SUFFIX = ".spool", ".staging"
# Spools that no transfer is using are kept for so long, and only the newest of them.
KEEP_TIME = 24 * 3600.0
MAX_IDLE_SPOOLS = 8
LOCK_INTERVAL = 0.05
# How long a transfer that does not fit waits for the space of others, whose senders may just have died.
ROOM_PATIENCE, ROOM_INTERVAL = 10.0, 0.5

FOLDER_FLAGS = os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW

_Result = TypeVar("_Result")


class StorageError(Exception):
    """`str()` is the cause, as the sender is told it."""


class Spool:
    def __init__(self, receive_dir: Path, layout: Layout, is_cancelled: Callable[[], bool]) -> None:
        """Waits while another transfer of the same archive has the file."""
        self.layout = layout
        self.staging_name = layout.digest.hex() + STAGING_SUFFIX
        self.is_cancelled = is_cancelled
        self._name = layout.digest.hex() + SUFFIX
        self._making_room = threading.Lock()
        with ExitStack() as stack:
            self.top, self.folder = open_folders(receive_dir, stack)
            paths = {receive_dir: self.top, receive_dir / STATE_FOLDER: self.folder}
            self._places = [(path, os.fstat(folder)) for path, folder in paths.items()]
            while (file := self.with_room(lambda: _lock(self.folder, self._name))) is None:
                self.check_current()
                time.sleep(LOCK_INTERVAL)
            self._file = stack.enter_context(closed_after(file))
            # What a crash has left there would count against the free space.
            remove_folder(self.staging_name, self.folder)
            self.with_room(self._check_header)
            self._opened = stack.pop_all()

    def check_current(self) -> None:
        """That the transfer goes on, and that the descriptors still lead to the receive directory."""
        if self.is_cancelled():
            raise StorageError("the transfer has ended")
        with suppress(FileNotFoundError, NotADirectoryError):
            if all(os.path.samestat(path.stat(), found) for path, found in self._places):
                return
        raise StorageError(f"the receive directory, or {STATE_FOLDER} in it, was moved or removed meanwhile")

    def with_room(self, action: Callable[[], _Result]) -> _Result:
        """If the disk is full, the action is repeated once without the chunks of abandoned transfers."""
        try:
            return action()
        except (OSError, StorageError) as error:
            if getattr(error.__cause__ or error, "errno", 0) not in (errno.ENOSPC, errno.EDQUOT):
                raise
        with self._making_room:
            for name, _ in _idle_spools(self.folder):
                os.unlink(name, dir_fd=self.folder)
        return action()

    def scan(self) -> bytes:
        """A bit for each sound chunk. Refuses if the rest and the files will not fit."""
        layout, size = self.layout, os.fstat(self._file).st_size
        held, count = bytearray(-(-layout.chunks // 8)), 0
        for chunk in range(min(-((HEADER_BYTES - size) // CHUNK_BYTES), layout.chunks)):
            self.check_current()
            if any(os.pread(self._file, HASH_BYTES, _start_of(chunk))) and self.read(chunk):
                held[chunk >> 3] |= 1 << (chunk & 7)
                count += 1
        self._make_room(2 * layout.size - min(count * CHUNK_BYTES, layout.size))
        return bytes(held)

    def read(self, chunk: int) -> bytes | None:
        """None unless it is sound."""
        data = os.pread(self._file, self.layout.chunk_bytes(chunk), _start_of(chunk))
        return data if self.layout.is_sound(chunk, data) else None

    def write(self, chunk: int, blocks: Mapping[int, bytes]) -> None:
        # Neighbouring blocks go in one call, since each call must win the interpreter's lock back.
        for first in [place for place in blocks if place - 1 not in blocks]:
            last = first
            while last + 1 in blocks:
                last += 1
            run = b"".join(blocks[place] for place in range(first, last + 1))
            write_at(self._file, run, _start_of(chunk) + first * BLOCK_BYTES)

    def discard(self) -> None:
        with suppress(OSError):
            if os.fstat(self._file).st_nlink:
                os.unlink(self._name, dir_fd=self.folder)

    def close(self) -> None:
        self._opened.close()

    def _make_room(self, needed: int) -> None:
        """Deletes idle spools, the oldest first, but none for a transfer that would not fit anyway."""
        give_up_at = time.monotonic() + ROOM_PATIENCE
        # Some network file systems report no size at all.
        while (disk := os.fstatvfs(self._file)).f_blocks and needed > (free := disk.f_bavail * disk.f_frsize):
            if needed <= free + sum(_bytes_used(found) for _, found in _idle_spools(self.folder)):
                for name, found in _idle_spools(self.folder):
                    if needed > free:
                        os.unlink(name, dir_fd=self.folder)
                        free += _bytes_used(found)
                if needed <= free:
                    return
            # Each may have as much again in its staging folder.
            others = [2 * _bytes_used(found) for name, found in _spools(self.folder) if name != self._name]
            if needed > free + sum(others) or time.monotonic() >= give_up_at:
                raise StorageError(
                    f"the disk is too full: {needed:,} bytes are needed, and {free:,} are free"
                )
            self.check_current()
            time.sleep(ROOM_INTERVAL)

    def _check_header(self) -> None:
        wanted, found = HEADER.pack(MAGIC, VERSION, *self.layout), os.pread(self._file, HEADER.size, 0)
        if len(found) == HEADER.size and found.startswith(MAGIC) and HEADER.unpack(found)[1] > VERSION:
            raise StorageError(f"{STATE_FOLDER}/{self._name} needs a newer overlayd; delete it to start anew")
        if found != wanted:
            os.ftruncate(self._file, 0)
        # Also when it is there, so that the file counts as recently used.
        write_at(self._file, wanted, 0)


def write_at(file: int, data: bytes, offset: int) -> None:
    done = 0
    while done < len(data):
        done += os.pwrite(file, data[done:], offset + done)


def sweep(receive_dir: Path) -> None:
    """Makes the folders if need be, and deletes what is left of old transfers."""
    with ExitStack() as stack:
        folder = open_folders(receive_dir, stack)[1]
        surplus = [name for name, found in _idle_spools(folder) if found.st_size][:-MAX_IDLE_SPOOLS]
        for name, found in _idle_spools(folder):
            if name in surplus or not found.st_size or time.time() > found.st_mtime + KEEP_TIME:
                with suppress(OSError):
                    os.unlink(name, dir_fd=folder)


def _spools(folder: int) -> list[tuple[str, os.stat_result]]:
    """The oldest first. A staging folder that has outlived its spool stands for it."""
    spools = {}
    for name in sorted(os.listdir(folder), key=lambda name: name.endswith(SUFFIX)):
        with suppress(FileNotFoundError):
            if name.endswith((SUFFIX, STAGING_SUFFIX)):
                spools[name.rpartition(".")[0] + SUFFIX] = os.lstat(name, dir_fd=folder)
    return sorted(spools.items(), key=lambda spool: spool[1].st_mtime)


def _idle_spools(folder: int) -> Iterator[tuple[str, os.stat_result]]:
    """Those that no transfer uses, each locked in its turn. What they have left in staging is deleted."""
    for name, _ in _spools(folder):
        with ExitStack() as stack, suppress(OSError):
            if (file := _lock(folder, name)) is not None:
                stack.callback(os.close, file)
                remove_folder(name.removesuffix(SUFFIX) + STAGING_SUFFIX, folder)
                yield name, os.fstat(file)


def _bytes_used(found: os.stat_result) -> int:
    return found.st_blocks * 512


def opened_folder(name: str, parent: int) -> AbstractContextManager[int]:
    return closed_after(os.open(name, FOLDER_FLAGS, dir_fd=parent))


def remove_folder(name: str, parent: int) -> None:
    shutil.rmtree(name, ignore_errors=True, dir_fd=parent)


def open_folders(receive_dir: Path, stack: ExitStack) -> tuple[int, int]:
    with suppress(FileExistsError):
        make_folder(receive_dir)
    top = stack.enter_context(closed_after(os.open(receive_dir, os.O_RDONLY | os.O_DIRECTORY)))
    with suppress(FileExistsError):
        os.mkdir(STATE_FOLDER, 0o700, dir_fd=top)
    found = os.lstat(STATE_FOLDER, dir_fd=top)
    if not stat.S_ISDIR(found.st_mode):
        raise StorageError(f"{STATE_FOLDER} in the receive directory is not a folder")
    return top, stack.enter_context(opened_folder(STATE_FOLDER, top))


def _lock(folder: int, name: str) -> int | None:
    """None if the file is in use, or was deleted by whoever had it."""
    file = os.open(name, os.O_RDWR | os.O_NOFOLLOW | os.O_CREAT, 0o600, dir_fd=folder)
    with ExitStack() as undo, suppress(BlockingIOError):
        undo.callback(os.close, file)
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        found = os.fstat(file)
        if not stat.S_ISREG(found.st_mode) or found.st_nlink > 1:
            raise OSError(0, f"{STATE_FOLDER}/{name} is not overlayd's own file")
        if found.st_nlink:
            undo.pop_all()
            return file
    return None


def _start_of(chunk: int) -> int:
    return HEADER_BYTES + chunk * CHUNK_BYTES
