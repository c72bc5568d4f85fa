"""The coordinator's snapshot on disk."""

import fcntl
import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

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


def load_snapshot(folder: Path) -> Snapshot | None:
    """None if nothing has been saved yet."""
    path = folder / STATE_FILE
    if not os.path.lexists(path):
        return None
    text = read_text(path, MAX_FILE_BYTES)
    try:
        content = json.loads(text)
        version = content.get("version") if isinstance(content, dict) else None
        if isinstance(version, int) and version > SNAPSHOT_VERSION:
            raise InputError(
                f"{path}: version {version} needs a newer overlayd; this one reads {SNAPSHOT_VERSION}"
            )
        return SNAPSHOT.validate_json(text)
    except ValidationError as error:
        cause = str(next(problems_in(error)))
    except (ValueError, RecursionError) as error:
        cause = f"not valid JSON: {error}" if text.strip() else "it is empty"
    raise InputError(
        f"{path}: the state file is damaged ({cause}); restore it, or move it away to start anew"
    )


def encode_snapshot(snapshot: Snapshot) -> bytes:
    return SNAPSHOT.dump_json(snapshot) + b"\n"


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
