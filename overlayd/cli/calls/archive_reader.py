"""Files and folders as one archive, read in place. A file that is not as it first was is never read."""

import os
import stat
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from overlayd.config.atomic_write import closed_after
from overlayd.config.errors import InputError
from overlayd.config.host.mesh_streams import MAX_ARCHIVE_BYTES
from overlayd.meshes.files.archive import MAX_ENTRIES, STATE_FOLDER, Entry, Kind, fault_of, shown

HASH_STEP = 1 << 20


class Changed(Exception):
    """`str()` names the file and says what happened to it."""


class _Member(NamedTuple):
    start: int
    header: bytes
    size: int
    path: bytes
    identity: tuple[int, ...]


def _identity(found: os.stat_result) -> tuple[int, ...]:
    return found.st_dev, found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


class ArchiveReader:
    def __init__(self, paths: Sequence[Path]) -> None:
        self.size = 0
        self.files = 0
        # What lies in the folders and is not sent, each with the reason.
        self.skipped: list[str] = []
        self._members: list[_Member] = []
        tops: dict[bytes, bytes] = {}
        for path in map(os.fsencode, paths):
            name = os.path.basename(os.path.abspath(path))  # noqa: PTH100, PTH119
            if not name:
                raise InputError(f"{shown(path)}: has no name to arrive under")
            if fault := fault_of(name):
                raise InputError(f"{shown(path)}: {fault}")
            if name in tops:
                raise InputError(f"{shown(path)}: would arrive under the same name as {shown(tops[name])}")
            tops[name] = path
        try:
            # In a fixed order, so that the same files make the same archive and a transfer resumes.
            for name, path in sorted(tops.items()):
                self._add_all(path, name)
        except OSError as error:
            raise InputError(
                f"{shown(os.fsencode(error.filename))}: cannot be read: {error.strerror}"
            ) from None

    def digest(self, on_progress: Callable[[int], None]) -> bytes:
        whole = sha256()
        for start in range(0, self.size, HASH_STEP):
            whole.update(self.read(start, min(HASH_STEP, self.size - start)))
            on_progress(start)
        return whole.digest()

    def read(self, start: int, size: int) -> bytes:
        return b"".join(self._pieces(start, min(start + size, self.size)))

    def _pieces(self, start: int, end: int) -> Iterator[bytes]:
        while start < end:
            member = self._members[bisect_right(self._members, start, key=lambda member: member.start) - 1]
            offset = start - member.start - len(member.header)
            if offset < 0:
                piece = member.header[offset:][: end - start]
            else:
                piece = _read(member, offset, min(end - start, member.size - offset))
            start += len(piece)
            yield piece

    def _add_all(self, top: bytes, top_name: bytes) -> None:
        # A link that is named outright is followed.
        waiting = [(top, top_name, os.stat(top))]  # noqa: PTH116
        if not (stat.S_ISREG(waiting[0][2].st_mode) or stat.S_ISDIR(waiting[0][2].st_mode)):
            raise InputError(f"{shown(top)}: is neither a regular file nor a folder")
        while waiting:
            path, name, found = waiting.pop()
            if stat.S_ISREG(found.st_mode):
                os.close(os.open(path, os.O_RDONLY | os.O_NONBLOCK))
                kind = Kind.PROGRAM if found.st_mode & stat.S_IXUSR else Kind.FILE
                self._add(Entry(kind, name, found.st_size), path, found)
                self.files += 1
            elif not stat.S_ISDIR(found.st_mode):
                what = "a symbolic link" if stat.S_ISLNK(found.st_mode) else "a special file"
                self._skip(f"{shown(path)} is {what}")
            else:
                self._add(Entry(Kind.FOLDER, name, 0), path, found)
                waiting += reversed(list(self._inside(path, name)))

    def _inside(self, folder: bytes, folder_name: bytes) -> Iterator[tuple[bytes, bytes, os.stat_result]]:
        with os.scandir(folder) as listing:
            for at in sorted(listing, key=lambda at: at.name):
                name = folder_name + b"/" + at.name
                if at.name == STATE_FOLDER.encode() and at.is_dir(follow_symlinks=False):
                    self._skip(f"{shown(at.path)} holds partial transfers")
                elif fault := fault_of(name):
                    self._skip(f"{shown(at.path)} has a name that cannot arrive ({fault})")
                else:
                    yield at.path, name, at.stat(follow_symlinks=False)

    def _skip(self, why: str) -> None:
        self.skipped.append(why)
        self._check_count()

    def _add(self, entry: Entry, path: bytes, found: os.stat_result) -> None:
        header = entry.header()
        self._members.append(_Member(self.size, header, entry.size, path, _identity(found)))
        self.size += len(header) + entry.size
        self._check_count()
        if self.size > MAX_ARCHIVE_BYTES:
            raise InputError(f"{shown(path)}: one transfer takes {MAX_ARCHIVE_BYTES >> 40} TiB at most")

    def _check_count(self) -> None:
        if len(self._members) + len(self.skipped) > MAX_ENTRIES:
            raise InputError(f"one transfer takes {MAX_ENTRIES:,} files and folders at most")


def _read(member: _Member, offset: int, size: int) -> bytes:
    try:
        # It must not block if a pipe has taken the file's place.
        with closed_after(os.open(member.path, os.O_RDONLY | os.O_NONBLOCK)) as file:
            data, identity = os.pread(file, size, offset), _identity(os.fstat(file))
    except OSError as error:
        raise Changed(f"{shown(member.path)} can no longer be read: {error.strerror}") from None
    if identity != member.identity or len(data) != size:
        raise Changed(f"{shown(member.path)} changed while it was being sent")
    return data
