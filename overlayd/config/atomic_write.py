"""Writes small files so that a reader sees all of one or none of it, whoever else is writing.

What has been written survives a power cut.
"""

import errno
import fcntl
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from overlayd.config.errors import InputError

PRIVATE = 0o600

_NO_HARD_LINKS = (errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS)
# Some file systems cannot sync a folder, and one that may not be listed cannot be opened.
_NO_FOLDER_SYNC = (errno.EINVAL, errno.EOPNOTSUPP, errno.EACCES)


def create_file(path: Path, text: str, mode: int = PRIVATE) -> bool:
    """False if something has that name already, which is then left alone."""
    with explained_writing(path):
        make_folder(path.parent)
        with _draft(path, text, mode) as draft:
            try:
                # Unlike a rename, this fails if the name is taken.
                os.link(draft, path)
            except FileExistsError:
                return False
            except OSError as error:
                if error.errno not in _NO_HARD_LINKS:
                    raise
                with folder_locked(path):
                    if os.path.lexists(path):
                        return False
                    draft.rename(path)
        sync_folder(path.parent)
    return True


def replace_private_file(path: Path, text: str) -> None:
    """Keeps the owner and a group's right to read, which is how a daemon's account may get at the file."""
    with explained_writing(path):
        target = Path(os.path.realpath(path))
        old = target.stat()
        with _draft(target, text, old.st_mode & 0o640) as draft:
            os.chown(draft, old.st_uid, old.st_gid)
            draft.replace(target)
        sync_folder(target.parent)


def make_folder(folder: Path, mode: int = 0o777) -> None:
    """With its parents, unless it is there."""
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(mode, parents=True, exist_ok=True)
    for path in missing:
        sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    """A file's own sync leaves out its name, which belongs to the folder."""
    try:
        with closed_after(os.open(folder, os.O_RDONLY)) as descriptor:
            os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _NO_FOLDER_SYNC:
            raise


@contextmanager
def folder_locked(path: Path) -> Iterator[None]:
    """The lock is on the file's folder, because a file that is replaced would lose it."""
    with explained_writing(path):
        folder = os.open(Path(os.path.realpath(path)).parent, os.O_RDONLY)
    with closed_after(folder):
        with suppress(OSError):  # Some network file systems have no locks.
            fcntl.flock(folder, fcntl.LOCK_EX)
        yield


@contextmanager
def closed_after(descriptor: int) -> Iterator[int]:
    try:
        yield descriptor
    finally:
        os.close(descriptor)


@contextmanager
def _draft(path: Path, text: str, mode: int) -> Iterator[Path]:
    descriptor, name = tempfile.mkstemp(prefix=".overlayd-", dir=path.parent)
    try:
        with os.fdopen(descriptor, "w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fchmod(descriptor, mode)
            os.fsync(descriptor)
        yield Path(name)
    finally:
        Path(name).unlink(missing_ok=True)


@contextmanager
def explained_writing(path: Path) -> Iterator[None]:
    try:
        yield
    except FileExistsError:
        raise InputError(f"{path}: cannot be written: {path.parent} is not a folder") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
