"""Reads a user's file as text, whichever way their editor encoded it."""

import codecs
import re
from pathlib import Path

from overlayd.config.errors import InputError

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32-LE"),
    (codecs.BOM_UTF32_BE, "UTF-32-BE"),
    (codecs.BOM_UTF16_LE, "UTF-16-LE"),
    (codecs.BOM_UTF16_BE, "UTF-16-BE"),
)
# Without a mark, the zero bytes of a first ASCII character tell (YAML 1.2, section 5.2).
_ZERO_PATTERNS = (
    (rb"\0\0\0.", "UTF-32-BE"),
    (rb".\0\0\0", "UTF-32-LE"),
    (rb"\0.", "UTF-16-BE"),
    (rb".\0", "UTF-16-LE"),
)
_COMMENT = re.compile(rb"(?<!\S)#[^\r\n]*")


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            # Pipes and devices have no size to ask for, and one large read would reserve the whole limit.
            content = bytearray()
            while len(content) <= max_bytes and (piece := file.read(1 << 16)):
                content += piece
    except IsADirectoryError:
        raise InputError(f"{path}: is a directory, not a file") from None
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except UnicodeEncodeError:
        raise InputError(f"{path}: this locale cannot spell the file's name; set LC_ALL=C.UTF-8") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(content) > max_bytes:
        limit = f"{max_bytes >> 20} MiB" if max_bytes >> 20 else f"{max_bytes >> 10} KiB"
        raise InputError(f"{path}: the file is larger than the limit of {limit}")
    return bytes(content)


def read_text(path: Path, max_bytes: int) -> str:
    content = read_bytes(path, max_bytes)
    encoding = encoding_of(content)
    try:
        text = _decode(content, encoding)
    except UnicodeDecodeError as error:
        line = with_plain_lines(error.object[: error.start].decode(encoding, "replace")).count("\n") + 1
        raise InputError(f"{path}:{line}: not valid {encoding} text; save the file as UTF-8") from None
    return with_plain_lines(text)


def _decode(content: bytes, encoding: str) -> str:
    """A comment that is not UTF-8 is taken as Windows-1252, since nothing depends on the guess."""
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "UTF-8":
            raise
    return _COMMENT.sub(_as_utf8, content.removeprefix(codecs.BOM_UTF8)).decode()


def _as_utf8(comment: re.Match[bytes]) -> bytes:
    try:
        return comment[0].decode().encode()
    except UnicodeDecodeError:
        return comment[0].decode("cp1252", "replace").encode()


def with_plain_lines(text: str) -> str:
    """With no byte-order mark, and with `\\n` ending its lines."""
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def encoding_of(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    for pattern, encoding in _ZERO_PATTERNS if 0 in content[:2] else ():
        if re.match(pattern, content, re.DOTALL):
            return encoding
    return "UTF-8"
