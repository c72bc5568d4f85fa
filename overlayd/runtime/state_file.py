"""The folders that a daemon writes to, and the coordinator's snapshot on disk."""

import fcntl
import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryFile

from pydantic import ValidationError

from overlayd.cluster.snapshot import SNAPSHOT, SNAPSHOT_VERSION, Snapshot
from overlayd.config.atomic_write import make_folder, sync_folder
from overlayd.config.errors import InputError
from overlayd.config.text import read_text
from overlayd.config.validation_messages import problems_in

STATE_FILE = "coordinator.json"
LOCK_FILE = "coordinator.lock"
MAX_FILE_BYTES = 64 << 20


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Makes the folder if need be. The lock ends with the process, however that ends."""
    with ExitStack() as stack:
        try:
            make_folder(folder, 0o700)
            fcntl.flock(stack.enter_context((folder / LOCK_FILE).open("ab")), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"state_dir: another coordinator is using {folder}") from None
        except FileExistsError:
            raise InputError(f"state_dir: {folder} is not a folder") from None
        except OSError as error:
            raise InputError(f"state_dir: cannot use {folder}: {error.strerror}") from None
        yield


def check_folder(key: str, folder: Path) -> None:
    """Whether this user can write in the folder, or else make it."""
    try:
        # Unlike `os.path.lexists`, these raise for a name that is too long or out of reach.
        nearest = next(path for path in (folder, *folder.parents) if path.is_symlink() or path.exists())
        if not nearest.is_dir():
            raise InputError(f"{key}: {nearest} is not a folder")
        # Permissions do not tell of every refusal. The file has no name, so nothing is left of it.
        TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"{key}: cannot use {folder}: {error.strerror}") from None


def check_version(path: Path, content: object, newest: int) -> None:
    version = content.get("version") if isinstance(content, dict) else None
    if isinstance(version, int) and version > newest:
        raise InputError(f"{path}: version {version} needs a newer overlayd; this one reads {newest}")


def load_snapshot(folder: Path) -> Snapshot | None:
    """None if nothing has been saved yet."""
    path = folder / STATE_FILE
    if not os.path.lexists(path):
        return None
    text = read_text(path, MAX_FILE_BYTES)
    try:
        check_version(path, json.loads(text), SNAPSHOT_VERSION)
        return SNAPSHOT.validate_json(text)
    except ValidationError as error:
        cause = str(next(problems_in(error)))
    except (ValueError, RecursionError) as error:
        cause = f"not valid JSON: {error}" if text.strip() else "it is empty"
    raise InputError(
        f"{path}: the state file is damaged ({cause}); restore it, or move it away to start anew"
    )


def write_state(folder: Path, content: bytes, name: str = STATE_FILE) -> None:
    """After a crash or a power cut at any moment, the file has either its old content or this."""
    unfinished = folder / f"{name}.tmp"
    with unfinished.open("wb") as file:
        os.fchmod(file.fileno(), 0o600)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    unfinished.replace(folder / name)
    sync_folder(folder)
