"""The HTTP API's token, as a token file holds it. No message here repeats the file's content."""

import re
from pathlib import Path

from overlayd.config.errors import InputError
from overlayd.config.text import read_text

TOKEN_LENGTHS = range(16, 1025)

_MAX_FILE_BYTES = 64 << 10
_ADVICE = "make one with `overlayd keygen`"


def read_token(path: Path) -> str:
    """The one token in a file, which may also hold blank lines and lines that start with `#`."""
    lines = (line.strip() for line in read_text(path, _MAX_FILE_BYTES).split("\n"))
    entries = [(number, line) for number, line in enumerate(lines, 1) if line and line[0] != "#"]
    if not entries:
        raise InputError(f"{path}: the file holds no token; {_ADVICE}")
    if len(entries) > 1:
        raise InputError(f"{path}:{entries[1][0]}: a token file holds one token, and otherwise only # lines")
    number, token = entries[0]
    if not re.fullmatch(r"[!-~]+", token):
        raise InputError(f"{path}:{number}: a token is one word of printable ASCII; {_ADVICE}")
    if len(token) not in TOKEN_LENGTHS:
        least, most = TOKEN_LENGTHS[0], TOKEN_LENGTHS[-1]
        raise InputError(f"{path}:{number}: a token has {least} to {most:,} characters; {_ADVICE}")
    return token
