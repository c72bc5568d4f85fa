"""Writes generated files among a user's own. A list of checksums tells the two apart on the next run."""

import hashlib
from collections.abc import Mapping
from pathlib import Path

from overlayd.config.errors import InputError
from overlayd.testbed.files import HEADER


def write_generated(folder: Path, texts: Mapping[str, str], list_name: str) -> None:
    """Writes nothing if any file in the way is not as an earlier run left it."""
    contents = {name: text.encode() for name, text in texts.items()}
    sums = {name: _checksum(content) for name, content in contents.items()}
    try:
        earlier = _read_list(folder / list_name)
        for name in contents:
            path = folder / name
            if (path.exists() or path.is_symlink()) and not _is_one_of(path, sums[name], earlier.get(name)):
                raise _refusal(path)
        lines = (f"{checksum}  {name}\n" for name, checksum in sorted(sums.items()))
        for name, content in (contents | {list_name: (HEADER + "".join(lines)).encode()}).items():
            _write(folder / name, content)
        # Only beside the new files, whatever the list says.
        homes = {(folder / name).parent for name in contents}
        for name in earlier.keys() - contents.keys():
            if (folder / name).parent in homes and _is_one_of(folder / name, earlier[name]):
                (folder / name).unlink()
    except OSError as error:
        raise InputError(f"{error.filename or folder}: cannot be written: {error.strerror}") from None


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _is_one_of(path: Path, *checksums: str | None) -> bool:
    return path.is_file() and not path.is_symlink() and _checksum(path.read_bytes()) in checksums


def _refusal(path: Path) -> InputError:
    return InputError(
        f"{path}: the testbed did not write this file, or it was edited since; "
        "move it away or choose another folder"
    )


def _read_list(path: Path) -> dict[str, str]:
    if not path.exists() and not path.is_symlink():
        return {}
    text = path.read_text("utf-8", "replace") if path.is_file() and not path.is_symlink() else ""
    if not text.startswith(HEADER):
        raise _refusal(path)
    entries = (line.partition("  ") for line in text.splitlines()[1:] if line.isprintable())
    return {name: checksum for checksum, _, name in entries}


def _write(path: Path, content: bytes) -> None:
    """Readable by all whatever the umask, because the containers run as other users. None holds a secret."""
    if not path.parent.is_dir():
        path.parent.mkdir(parents=True)
        path.parent.chmod(0o755)
    # In place, so that a container that has this one file mounted sees the change.
    path.write_bytes(content)
    path.chmod(0o644)
