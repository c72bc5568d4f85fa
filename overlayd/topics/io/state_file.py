"""What a host's topics hold when it stops, in its state folder.

The file is removed as it is read. After a crash the topics therefore begin a new epoch, and no number is
used twice.
"""

import logging
from hashlib import sha256
from pathlib import Path

import msgpack

from overlayd.config.atomic_write import make_folder, sync_folder
from overlayd.config.errors import InputError
from overlayd.runtime.state_file import check_version, write_state
from overlayd.topics.data.saved import SAVED, SAVED_VERSION, Saved, SavedTopic

log = logging.getLogger(__name__)


def topic_file(folder: Path, host: str) -> Path:
    """Hosts that do not coordinate may share a folder."""
    return folder / f"topics-{sha256(host.encode()).hexdigest()[:16]}.msgpack"


def take_topics(path: Path) -> dict[str, SavedTopic]:
    try:
        content = msgpack.unpackb(path.read_bytes())
        check_version(path, content, SAVED_VERSION)
        topics = SAVED.validate_python(content).topics
        path.unlink()
        sync_folder(path.parent)
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except OSError as error:
        log.warning("topics begin anew, because %s cannot be used: %s", path, error.strerror)
        return {}
    except InputError:
        raise
    except (ValueError, TypeError, msgpack.UnpackException):
        raise InputError(f"{path}: the file is damaged; move it away to begin the topics anew") from None
    return topics


def write_topics(path: Path, saved: Saved) -> None:
    try:
        make_folder(path.parent, 0o700)
        write_state(path.parent, msgpack.packb(SAVED.dump_python(saved)), path.name)
    except OSError as error:
        log.error("cannot write %s, so the topics will begin anew: %s", path, error.strerror)
