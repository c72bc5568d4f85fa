"""An archive's chunks on a receiver's disk. Every call here may block.

A chunk carries its own hash, so whatever a crash has left is sorted out by reading it, with no journal.
"""

import fcntl
import os
import shutil
import stat
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from struct import Struct

from overlayd.transfer.archive import STATE_FOLDER
from overlayd.transfer.chunks import BLOCK_BYTES, CHUNK_BYTES, HASH_BYTES, Layout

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

FOLDER_FLAGS = os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW


class StorageError(Exception):
    """`str()` is the cause, as the sender is told it."""


class Spool:
    def __init__(self, receive_dir: Path, layout: Layout, is_cancelled: Callable[[], bool]) -> None:
        """Waits while another transfer of the same archive has the file."""
        self.layout = layout
        self.staging_name = layout.digest.hex() + STAGING_SUFFIX
        self.is_cancelled = is_cancelled
        self._name = layout.digest.hex() + SUFFIX
        with ExitStack() as stack:
            self.top, self.folder = _open_folders(receive_dir, stack)
            while (file := _lock(self.folder, self._name, os.O_CREAT)) is None:
                self.check_cancelled()
                time.sleep(LOCK_INTERVAL)
            stack.callback(os.close, file)
            self._file = file
            self._check_header()
            # What a crash has left there would count against the free space.
            remove_folder(self.staging_name, self.folder)
            self._opened = stack.pop_all()

    def check_cancelled(self) -> None:
        if self.is_cancelled():
            raise StorageError("the transfer has ended")

    def scan(self) -> bytes:
        """A bit for each sound chunk. Refuses at once if the rest and the files will not fit."""
        layout, size = self.layout, os.fstat(self._file).st_size
        held, count = bytearray(-(-layout.chunks // 8)), 0
        for chunk in range(min(-((HEADER_BYTES - size) // CHUNK_BYTES), layout.chunks)):
            self.check_cancelled()
            if any(os.pread(self._file, HASH_BYTES, _start_of(chunk))) and self.read(chunk):
                held[chunk >> 3] |= 1 << (chunk & 7)
                count += 1
        disk = os.fstatvfs(self._file)
        needed, free = 2 * layout.size - min(count * CHUNK_BYTES, layout.size), disk.f_bavail * disk.f_frsize
        # Some network file systems report no size at all.
        if disk.f_blocks and needed > free:
            raise StorageError(f"the disk is too full: {needed:,} bytes are needed, and {free:,} are free")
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
        folder, ages = _open_folders(receive_dir, stack)[1], {}
        for name in os.listdir(folder):  # noqa: PTH208
            with suppress(FileNotFoundError):
                if name.endswith(SUFFIX):
                    ages[name] = time.time() - os.lstat(name, dir_fd=folder).st_mtime
        kept = 0
        for name in sorted(ages, key=ages.__getitem__):
            with suppress(OSError):
                if (file := _lock(folder, name, 0)) is not None:
                    try:
                        remove_folder(name.removesuffix(SUFFIX) + STAGING_SUFFIX, folder)
                        kept += 1
                        if kept > MAX_IDLE_SPOOLS or ages[name] > KEEP_TIME:
                            os.unlink(name, dir_fd=folder)
                    finally:
                        os.close(file)


def remove_folder(name: str, parent: int) -> None:
    shutil.rmtree(name, ignore_errors=True, dir_fd=parent)


def _open_folders(receive_dir: Path, stack: ExitStack) -> tuple[int, int]:
    with suppress(FileExistsError):
        receive_dir.mkdir(parents=True)
    top = os.open(receive_dir, os.O_RDONLY | os.O_DIRECTORY)
    stack.callback(os.close, top)
    with suppress(FileExistsError):
        os.mkdir(STATE_FOLDER, 0o700, dir_fd=top)
    found = os.lstat(STATE_FOLDER, dir_fd=top)
    if not stat.S_ISDIR(found.st_mode):
        raise StorageError(f"{STATE_FOLDER} in the receive directory is not a folder")
    folder = os.open(STATE_FOLDER, FOLDER_FLAGS, dir_fd=top)
    stack.callback(os.close, folder)
    return top, folder


def _lock(folder: int, name: str, flags: int) -> int | None:
    """None if the file is in use, or was deleted by whoever had it."""
    file = os.open(name, os.O_RDWR | os.O_NOFOLLOW | flags, 0o600, dir_fd=folder)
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
