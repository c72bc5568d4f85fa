"""Reads what a producer sends. A message is a JSON object, and keeps the spelling that it came in."""

import json
import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from overlayd.config.host.topics import MAX_MESSAGE_BYTES
from overlayd.config.text import encoding_of

MAX_BATCH_BYTES = 1 << 20
MAX_BATCH_MESSAGES = 10_000
MAX_DEPTH = 64

_SPACE = re.compile(r"[ \t\r\n]*")
# In valid JSON a line break is never inside a string.
_BREAK = re.compile(r"[\r\n][ \t\r\n]*")


class MessageError(ValueError):
    """`str()` is the cause, as the producer is told it."""


class TooLargeError(MessageError):
    pass


class Message(NamedTuple):
    # UTF-8, on one line.
    text: bytes
    fields: dict[str, Any]


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise MessageError(f"not valid JSON: {text[:40]} is not a finite number")
    return number


_DECODER = json.JSONDecoder(parse_float=_finite, parse_constant=_finite)


def read_messages(body: bytes) -> list[Message]:
    """One object, an array of them, or one on each line. One fault refuses them all."""
    messages: list[Message] = []
    try:
        for text, fields in _values(body.decode(encoding_of(body)).removeprefix("\ufeff")):
            if len(messages) == MAX_BATCH_MESSAGES:
                raise TooLargeError(f"a batch may hold up to {MAX_BATCH_MESSAGES:,} messages")
            messages.append(_message(text, fields, len(messages) + 1))
    except UnicodeError:
        raise MessageError("not valid JSON: the text is not UTF-8") from None
    except json.JSONDecodeError as error:
        cause = error.msg.removesuffix(" at").removesuffix(" starting")
        raise MessageError(f"not valid JSON at line {error.lineno}, column {error.colno}: {cause}") from None
    except RecursionError:
        raise _too_deep(len(messages) + 1) from None
    except MessageError:
        raise
    except ValueError:
        raise MessageError(f"message {len(messages) + 1} has a number with too many digits") from None
    return messages


def _values(text: str) -> Iterator[tuple[str, object]]:
    at = _after_space(text, 0)
    if at == len(text):
        raise MessageError('there is no message; send a JSON object, such as {"price": 81}')
    if not text.startswith("[", at):
        while at < len(text):
            value, end = _DECODER.raw_decode(text, at)
            yield text[at:end], value
            at = _after_space(text, end)
        return
    at = _after_space(text, at + 1)
    has_more = not text.startswith("]", at)
    while has_more:
        value, end = _DECODER.raw_decode(text, at)
        yield text[at:end], value
        at = _after_space(text, end)
        if has_more := text.startswith(",", at):
            at = _after_space(text, at + 1)
    if not text.startswith("]", at):
        raise json.JSONDecodeError("Expecting ',' or ']'", text, at)
    if (at := _after_space(text, at + 1)) < len(text):
        raise json.JSONDecodeError("Extra data", text, at)


def _after_space(text: str, at: int) -> int:
    space = _SPACE.match(text, at)
    return space.end() if space else at


def _message(text: str, fields: object, number: int) -> Message:
    if not isinstance(fields, dict):
        raise MessageError(f'message {number} is not a JSON object, such as {{"price": 81}}')
    line = (_BREAK.sub("", text) if "\n" in text or "\r" in text else text).encode()
    if len(line) > MAX_MESSAGE_BYTES:
        raise TooLargeError(
            f"message {number} has {len(line):,} bytes, and the limit is {MAX_MESSAGE_BYTES:,}"
        )
    if line.count(b"{") + line.count(b"[") > MAX_DEPTH and _is_deeper(fields, MAX_DEPTH):
        raise _too_deep(number)
    return Message(line, fields)


def _is_deeper(value: object, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    inner = value.values() if isinstance(value, dict) else value
    return not levels or any(_is_deeper(item, levels - 1) for item in inner)


def _too_deep(number: int) -> MessageError:
    return MessageError(f"message {number} is nested deeper than the limit of {MAX_DEPTH}")
