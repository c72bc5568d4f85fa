"""Puts staged files in place: all of them, or none. Every call here may block.

A journal and the files to be replaced are kept aside first, so a failure can be undone, even after a crash.
Folders are entered one by one through descriptors and never through a link, so no name leads outside.
"""

import errno
import fcntl
import json
import logging
import os
import stat
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import IO, NamedTuple

from overlayd.meshes.files.archive import STATE_FOLDER, Entry, Kind, fault_of, shown
from overlayd.meshes.io.spool import (
    FOLDER_FLAGS,
    LOCK_INTERVAL,
    Spool,
    StorageError,
    open_folders,
    opened_folder,
    remove_folder,
)

log = logging.getLogger(__name__)

UNDO_FOLDER, JOURNAL = "undo", "journal"
JOURNAL_HEADER = b'{"version": 1}\n'


class _InTheWay(StorageError):
    pass


class _Step(NamedTuple):
    # What its file is called in the staging folder, and the one that it replaces in the undo folder.
    key: str
    components: list[bytes]
    # How many of the components were there before.
    existing: int
    # None for a folder.
    stamp: list[int] | None

    @property
    def name(self) -> bytes:
        return b"/".join(self.components)


def install(spool: Spool, staging: int, entries: Iterable[Entry]) -> None:
    """A file is staged under its entry's number. One transfer at a time gets here."""
    while not _try_lock(spool.folder):
        spool.check_current()
        time.sleep(LOCK_INTERVAL)
    try:
        _roll_back(spool.top, spool.folder)
        try:
            os.mkdir(UNDO_FOLDER, 0o700, dir_fd=spool.folder)
            with opened_folder(UNDO_FOLDER, spool.folder) as undo:
                _prepare(spool, staging, undo, entries)
                _apply(spool, staging, undo)
                _confirm(spool, undo)
                _forget(undo)
        finally:
            _roll_back(spool.top, spool.folder)
    finally:
        fcntl.flock(spool.folder, fcntl.LOCK_UN)


def recover(receive_dir: Path) -> None:
    """Undoes what a crash has left half done."""
    with ExitStack() as stack:
        top, folder = open_folders(receive_dir, stack)
        try:
            if _try_lock(folder) and _roll_back(top, folder):
                log.warning("put back the files in %s that an interrupted transfer had replaced", receive_dir)
        except StorageError as error:
            log.error("%s: %s", receive_dir, error)


@contextmanager
def blaming(name: bytes) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(f"{shown(name)} cannot be written: {error.strerror}") from error


def _try_lock(folder: int) -> bool:
    with suppress(BlockingIOError):
        fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return True
    return False


def _prepare(spool: Spool, staging: int, undo: int, entries: Iterable[Entry]) -> None:
    """Does the slow part, and changes nothing yet."""
    with _open(f"{JOURNAL}.new", "wb", undo) as journal:
        journal.write(JOURNAL_HEADER)
        for number, entry in enumerate(entries):
            spool.check_current()
            with blaming(entry.name):
                existing = _check_way(spool.top, entry, undo, str(number))
                stamp = None if entry.kind == Kind.FOLDER else _stamp(os.lstat(str(number), dir_fd=staging))
            journal.write(json.dumps([entry.name.decode("latin-1"), existing, stamp]).encode() + b"\n")
        journal.flush()
        os.fsync(journal.fileno())
    os.rename(f"{JOURNAL}.new", JOURNAL, src_dir_fd=undo, dst_dir_fd=undo)
    for folder in (undo, spool.folder):
        os.fsync(folder)


def _check_way(top: int, entry: Entry, undo: int, key: str) -> int:
    """Says how many of its components exist. A file that it will replace gets a second name."""
    components, is_folder = entry.name.split(b"/"), entry.kind == Kind.FOLDER
    with _deepest(top, components[: None if is_folder else -1]) as (folder, depth):
        if depth < len(components) and not os.access(".", os.W_OK, dir_fd=folder, effective_ids=True):
            raise StorageError(f"{shown(entry.name)} cannot be written: its folder is read-only")
        if is_folder or depth < len(components) - 1 or not (found := _find(components[-1], folder)):
            return depth
        _check_replaceable(entry.name, found)
        # Where links are not allowed, the file is moved aside when its turn has come.
        with suppress(OSError):
            os.link(components[-1], key, src_dir_fd=folder, dst_dir_fd=undo, follow_symlinks=False)
        return depth + 1


def _check_replaceable(name: bytes, found: os.stat_result) -> None:
    if stat.S_ISDIR(found.st_mode):
        raise _InTheWay(f"{shown(name)} should be a file, and a folder is in the way")


def _apply(spool: Spool, staging: int, undo: int) -> None:
    for parent, steps in _by_folder(undo):
        with blaming(b"/".join(parent)), _entered(spool.top, parent) as folder:
            for step in steps:
                spool.check_current()
                with blaming(step.name):
                    _place(step, folder, staging, undo)


def _place(step: _Step, folder: int, staging: int, undo: int) -> None:
    name = step.components[-1]
    found = _find(name, folder)
    if step.stamp is None:
        if found is None:
            os.mkdir(name, dir_fd=folder)
        return
    if found:
        _check_replaceable(step.name, found)
        if not _find(step.key, undo):
            os.rename(name, step.key, src_dir_fd=folder, dst_dir_fd=undo)
    os.replace(step.key, name, src_dir_fd=staging, dst_dir_fd=folder)


def _confirm(spool: Spool, undo: int) -> None:
    """Another program may have been at work, or the file system may take two names for one."""
    for parent, steps in _by_folder(undo):
        with blaming(b"/".join(parent)), _deepest(spool.top, parent) as (folder, depth):
            for step in steps:
                found = _find(step.components[-1], folder) if depth == len(parent) else None
                # A file that came alone is whole, and a program that waits for it may have taken it.
                is_taken = not found and not parent and step.stamp is not None
                if not is_taken and (not found or _stamp(found) != step.stamp):
                    raise StorageError(f"{shown(step.name)} was changed or moved while it was put in place")
            os.fsync(folder)
        spool.check_current()


def _forget(undo: int) -> None:
    os.unlink(JOURNAL, dir_fd=undo)
    os.fsync(undo)


def _roll_back(top: int, state: int) -> bool:
    """Says whether there was a journal. It can be interrupted and repeated at any point."""
    if not _find(UNDO_FOLDER, state):
        return False
    faults: list[str] = []
    with opened_folder(UNDO_FOLDER, state) as undo:
        if has_journal := bool(_find(JOURNAL, undo)):
            for parent, steps in _by_folder(undo):
                try:
                    # If the folder has gone, so has all that was changed in it.
                    with suppress(_InTheWay):
                        _restore_all(top, parent, steps, undo)
                except OSError as error:
                    faults = faults or [f"{shown(b'/'.join(parent))} is half updated ({error.strerror})"]
            if faults:
                raise StorageError(f"{faults[0]}; its old files are kept, and put back once that is possible")
            _forget(undo)
    remove_folder(UNDO_FOLDER, state)
    return has_journal


def _restore_all(top: int, parent: list[bytes], steps: Iterable[_Step], undo: int) -> None:
    existing = len(parent)
    with _deepest(top, parent) as (folder, depth):
        for step in steps:
            existing = min(existing, step.existing)
            if depth == len(parent):
                _restore(step, folder, undo)
        os.fsync(folder)
    # A folder that was made goes with the last of its entries.
    for last in reversed(range(existing, depth)):
        with _entered(top, parent[:last]) as folder:
            if not _remove_if_empty(parent[last], folder):
                return


def _restore(step: _Step, folder: int, undo: int) -> None:
    """What someone else has put there meanwhile stays."""
    name, is_new = step.components[-1], step.existing < len(step.components)
    found = _find(name, folder)
    is_ours = found is not None and _stamp(found) == step.stamp
    if step.stamp is None:
        if is_new and is_ours:
            _remove_if_empty(name, folder)
    elif (is_ours or not found) and _find(step.key, undo):
        os.replace(step.key, name, src_dir_fd=undo, dst_dir_fd=folder)
    elif is_ours and is_new:
        os.unlink(name, dir_fd=folder)


def _remove_if_empty(name: bytes, folder: int) -> bool:
    try:
        os.rmdir(name, dir_fd=folder)
    except OSError as error:
        if error.errno not in (errno.ENOTEMPTY, errno.EEXIST):
            raise
        return False
    os.fsync(folder)
    return True


def _by_folder(undo: int) -> Iterator[tuple[list[bytes], Iterator[_Step]]]:
    return groupby(_steps(undo), lambda step: step.components[:-1])


def _steps(undo: int) -> Iterator[_Step]:
    with _open(JOURNAL, "rb", undo) as journal:
        try:
            if journal.readline() != JOURNAL_HEADER:
                raise ValueError
            for number, line in enumerate(journal):
                text, existing, stamp = json.loads(line)
                if fault_of(name := str(text).encode("latin-1")):
                    raise ValueError
                yield _Step(str(number), name.split(b"/"), int(existing), stamp)
        except (ValueError, TypeError):
            cause = "is damaged, or needs a newer overlayd; move it away to go on"
            raise StorageError(f"{STATE_FOLDER}/{UNDO_FOLDER}/{JOURNAL} {cause}") from None


def _open(name: str, mode: str, folder: int) -> IO[bytes]:
    return open(name, mode, opener=partial(os.open, mode=0o600, dir_fd=folder))


def _find(name: str | bytes, folder: int) -> os.stat_result | None:
    with suppress(FileNotFoundError):
        return os.lstat(name, dir_fd=folder)
    return None


def _stamp(found: os.stat_result) -> list[int] | None:
    """Tells our file from another. Not every file system keeps an inode's number across a restart."""
    return None if stat.S_ISDIR(found.st_mode) else [found.st_size, found.st_mtime_ns]


@contextmanager
def _deepest(top: int, components: Sequence[bytes]) -> Iterator[tuple[int, int]]:
    """The last of these folders that exists, and its depth."""
    folder, depth = os.dup(top), 0
    try:
        while depth < len(components) and (found := _find(components[depth], folder)):
            if not stat.S_ISDIR(found.st_mode):
                name = shown(b"/".join(components[: depth + 1]))
                raise _InTheWay(f"{name} should be a folder, and a file or link is in the way")
            folder, outer = os.open(components[depth], FOLDER_FLAGS, dir_fd=folder), folder
            os.close(outer)
            depth += 1
        yield folder, depth
    finally:
        os.close(folder)


@contextmanager
def _entered(top: int, components: Sequence[bytes]) -> Iterator[int]:
    """Makes the folders that the archive has not listed."""
    while True:
        with _deepest(top, components) as (folder, depth):
            if depth == len(components):
                yield folder
                return
            os.mkdir(components[depth], dir_fd=folder)
            os.fsync(folder)
