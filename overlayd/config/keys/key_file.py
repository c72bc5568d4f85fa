"""The overlay's shared keys, as a key file holds them. No message here repeats the file's content."""

import base64
import hashlib
import re
from collections.abc import Sequence
from pathlib import Path

from overlayd.config.errors import InputError
from overlayd.config.text import read_text

KEY_BYTES = 32
MAX_KEYS = 4
MAX_FILE_BYTES = 64 << 10

_PREFIX = "overlayd-key-1:"
_ADVICE = "make one with `overlayd keygen`"


def format_key(key: bytes) -> str:
    """One line of text, without its line end."""
    if len(key) != KEY_BYTES:
        raise ValueError(f"a key has {KEY_BYTES} bytes, not {len(key)}")
    return _PREFIX + base64.b64encode(key).decode()


def describe_keys(keys: Sequence[bytes]) -> str:
    """Names keys by fingerprints, which give nothing away and can be compared between hosts."""
    first, *others = (hashlib.sha256(b"overlayd fingerprint" + key).hexdigest()[:8] for key in keys)
    return f"key {first} seals" + (f"; also accepted: {', '.join(others)}" if others else "")


def read_keys(path: Path | str) -> tuple[bytes, ...]:
    """The first one seals, and all are accepted."""
    return tuple(keys_by_line(read_text(Path(path), MAX_FILE_BYTES), path).values())


def keys_by_line(text: str, source: Path | str) -> dict[int, bytes]:
    """Lines count from 1, and may also be blank or `#` comments."""
    keys: dict[int, bytes] = {}
    for number, line in enumerate(text.split("\n"), 1):
        if entry := "".join(line.partition("#")[0].split()):
            key = _parse(entry, f"{source}:{number}")
            if key in keys.values():
                raise InputError(f"{source}:{number}: this key is in the file already")
            if len(keys) == MAX_KEYS:
                raise InputError(f"{source}:{number}: a key file holds at most {MAX_KEYS} keys")
            keys[number] = key
    if not keys:
        raise InputError(f"{source}: the file holds no key; {_ADVICE}")
    return keys


def _parse(entry: str, place: str) -> bytes:
    if not entry.startswith(_PREFIX):
        if re.match(r"overlayd-key-[0-9]+:", entry):
            raise InputError(f"{place}: this kind of key needs a newer overlayd")
        raise InputError(f"{place}: not a key, which starts with '{_PREFIX}'; {_ADVICE}")
    if entry.count(_PREFIX) > 1:
        raise InputError(f"{place}: each key needs a line of its own")
    try:
        key = base64.b64decode(entry.removeprefix(_PREFIX), validate=True)
    except ValueError:
        key = b""
    if len(key) != KEY_BYTES:
        raise InputError(f"{place}: the key is damaged or cut short; copy it again")
    return key
