"""Publishes messages from the command line or standard input."""

import os
import sys
import time
from collections.abc import Iterator
from http import HTTPStatus

from overlayd.cli.calls.pipes import read_input
from overlayd.config.errors import InputError
from overlayd.runtime.api_client import ApiClient, route
from overlayd.topics.data.messages import MAX_BATCH_BYTES, MessageError, read_messages

BATCH_MESSAGES = 1000
# Of one request, so that the user soon hears why nothing moves.
LONGEST_WAIT = 1.0
PAUSE = 0.05


def produce_all(client: ApiClient, topic: str, arguments: list[str] | None, wait: float) -> None:
    path = route("topics", topic) + "/publish"
    if arguments and arguments != ["-"]:
        parsed = [_texts(os.fsencode(text), f"argument {n}") for n, text in enumerate(arguments, 1)]
        batches: Iterator[list[bytes]] = iter([[text for texts in parsed for text in texts]])
    else:
        # An empty batch, so that a wrong topic or host is found out before any input comes.
        client.post(path, b"[]")
        batches = _input_batches()
    accepted = 0
    try:
        for progress in _send(client, path, batches, wait):
            accepted += progress
    except InputError as error:
        raise InputError(f"{error}\n{_count(accepted)} accepted before that") from None
    print(f"{_count(accepted)} accepted", file=sys.stderr)


def _send(client: ApiClient, path: str, batches: Iterator[list[bytes]], wait: float) -> Iterator[int]:
    """Gives the number of messages that each request got through."""
    said = None
    for texts in batches:
        give_up_at = time.monotonic() + wait
        while texts:
            patience = min(max(give_up_at - time.monotonic(), 0), LONGEST_WAIT)
            count = max(1, min(BATCH_MESSAGES, MAX_BATCH_BYTES // (1 + max(map(len, texts)))))
            status, reply = client.post(f"{path}?wait={patience:.3f}", b"\n".join(texts[:count]))
            if progress := reply["accepted"]:
                yield progress
                texts, give_up_at = texts[progress:], time.monotonic() + wait
            elif status == HTTPStatus.OK or time.monotonic() >= give_up_at:
                raise InputError(reply.get("error", "the daemon accepted nothing"))
            else:
                if reply["error"] != said:
                    said = reply["error"]
                    print(f"waiting: {said}", file=sys.stderr)
                time.sleep(PAUSE)


def _input_batches() -> Iterator[list[bytes]]:
    """The whole lines of each read. Those before a bad one are still sent."""
    rest, number, has_more = b"", 0, True
    while has_more:
        has_more = bool(data := read_input())
        *lines, rest = (rest + (data or b"\n")).split(b"\n")
        texts: list[bytes] = []
        for line in lines:
            number += 1
            try:
                texts += _texts(line, f"standard input:{number}") if line.strip() else []
            except InputError:
                yield texts
                raise
        yield texts
        if len(rest) > MAX_BATCH_BYTES:
            raise InputError(
                f"standard input:{number + 1}: the line is longer than {MAX_BATCH_BYTES >> 20} MiB"
            )


def _texts(given: bytes, place: str) -> list[bytes]:
    if b"\0" in given:
        raise InputError(f"{place}: the text is not UTF-8")
    try:
        return [message.text for message in read_messages(given)]
    except MessageError as error:
        raise InputError(f"{place}: {str(error).replace('line 1, ', '', 1)}") from None


def _count(messages: int) -> str:
    return "1 message was" if messages == 1 else f"{messages:,} messages were"
