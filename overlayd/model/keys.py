"""The overlay's shared key, as a key file holds it. No message here repeats the file's content."""

import base64
import re
from pathlib import Path

from overlayd.model.errors import InputError
from overlayd.model.text import read_text

KEY_BYTES = 32

_PREFIX = "overlayd-key-1:"
_MAX_FILE_BYTES = 64 << 10
_ADVICE = "make one with `overlayd keygen`"


def format_key(key: bytes) -> str:
    """One line of text, without its line end."""
    if len(key) != KEY_BYTES:
        raise ValueError(f"a key has {KEY_BYTES} bytes, not {len(key)}")
    return _PREFIX + base64.b64encode(key).decode()


def read_key(path: Path | str) -> bytes:
    """The one key in a file, which may also hold blank lines and `#` comments."""
    lines = read_text(Path(path), _MAX_FILE_BYTES).split("\n")
    stripped = ("".join(line.partition("#")[0].split()) for line in lines)
    entries = [(number, line) for number, line in enumerate(stripped, 1) if line]
    if not entries:
        raise InputError(f"{path}: the file holds no key; {_ADVICE}")
    number, line = entries[0]
    if not line.startswith(_PREFIX):
        if re.match(r"overlayd-key-[0-9]+:", line):
            raise InputError(f"{path}:{number}: this kind of key needs a newer overlayd")
        raise InputError(f"{path}:{number}: not a key, which starts with '{_PREFIX}'; {_ADVICE}")
    try:
        key = base64.b64decode(line.removeprefix(_PREFIX), validate=True)
    except ValueError:
        key = b""
    if len(key) != KEY_BYTES:
        raise InputError(f"{path}:{number}: the key is damaged or cut short; copy it again")
    if len(entries) > 1:
        raise InputError(f"{path}:{entries[1][0]}: a key file holds one key and nothing else but # comments")
    return key
