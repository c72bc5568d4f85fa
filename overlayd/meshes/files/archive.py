"""The archive that is sent: entries one after another, each a header, a name and a file's content."""

import re
from enum import IntEnum
from struct import Struct
from typing import NamedTuple

# The kind, the length of the name, and the size of the content.
ENTRY = Struct("!BHQ")
MAX_ENTRIES = 200_000
MAX_PATH_BYTES = 4000
MAX_COMPONENT_BYTES = 255
# A receiver's own folder, at the top of its receive directory.
STATE_FOLDER = ".overlayd"

_CONTROL = re.compile(rb"[\x00-\x1f\x7f]")


class Kind(IntEnum):
    FOLDER = 0
    FILE = 1
    PROGRAM = 2


class Entry(NamedTuple):
    kind: Kind
    # Components with slashes between them, in whatever bytes the sender's file system has.
    name: bytes
    size: int

    def header(self) -> bytes:
        return ENTRY.pack(self.kind, len(self.name), self.size) + self.name


def fault_of(name: bytes) -> str | None:
    """Why a name may not be sent or received."""
    components = name.split(b"/")
    if any(component in (b"", b".", b"..") for component in components):
        return "the name does not stay within the receive directory"
    if _CONTROL.search(name):
        return "the name holds a control character"
    if len(name) > MAX_PATH_BYTES or max(map(len, components)) > MAX_COMPONENT_BYTES:
        return "the name is too long"
    # Some file systems ignore case, or dots and spaces at the end. One receive directory may hold another.
    if any(component.lower().rstrip(b". ") == STATE_FOLDER.encode() for component in components):
        return f"the name {STATE_FOLDER} is reserved for partial transfers"
    return None


def shown(name: bytes) -> str:
    return repr(name.decode(errors="replace")[-200:])
