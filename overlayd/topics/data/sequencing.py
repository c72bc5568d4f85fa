"""Numbers a topic's messages at its source, so that any host can tell what it has missed."""

import re
from collections.abc import Iterable, Iterator
from struct import Struct
from typing import NamedTuple

from overlayd.config.errors import quote

# What is written to a consumer at once, give or take a message.
BATCH_BYTES = 64 << 10

_FORMAT = 1
_HEADER = Struct("!BQQ")
ENVELOPE_BYTES = _HEADER.size
# Positions travel back to the source, as serials.
_MOST = 1 << 63


class Position(NamedTuple):
    """A message's id. The epoch is when its source began the topic, in milliseconds since 1970."""

    epoch: int
    number: int

    def __str__(self) -> str:
        return f"{self.epoch}-{self.number}"


class Batch(NamedTuple):
    """Messages with consecutive numbers: those after `before`, up to `last`."""

    before: Position
    last: Position
    texts: list[bytes]

    def after(self, position: Position) -> "Batch":
        if position <= self.before:
            return self
        return Batch(position, self.last, self.texts[position.number - self.before.number :])


def parse_position(value: object) -> Position:
    match = re.fullmatch(r"([0-9]{1,18})-([0-9]{1,18})", value) if isinstance(value, str) else None
    if match is None:
        raise ValueError(f"{quote(value)} is not a message's id, such as 1797843600000-17")
    return Position(int(match[1]), int(match[2]))


def enveloped(before: Position, texts: Iterable[bytes]) -> Iterator[Batch]:
    """Batches whose texts are envelopes."""
    epoch, number = before
    envelopes: list[bytes] = []
    size = 0
    for number, text in enumerate(texts, before.number + 1):
        envelopes.append(_HEADER.pack(_FORMAT, epoch, number) + text)
        if (size := size + ENVELOPE_BYTES + len(text)) >= BATCH_BYTES:
            yield _batch(epoch, number, envelopes)
            envelopes, size = [], 0
    if envelopes:
        yield _batch(epoch, number, envelopes)


def batches_in(envelopes: Iterable[bytes]) -> Iterator[Batch]:
    """Leaves out what is not an envelope; the numbers then show a gap."""
    texts: list[bytes] = []
    last, size = (0, 0), 0
    for envelope in envelopes:
        text = envelope[ENVELOPE_BYTES:]
        if not text.startswith(b"{") or envelope[0] != _FORMAT:
            continue
        _, epoch, number = _HEADER.unpack_from(envelope)
        if not 0 < number < _MOST > epoch:
            continue
        if texts and ((epoch, number - 1) != last or size >= BATCH_BYTES):
            yield _batch(*last, texts)
            texts, size = [], 0
        texts.append(text)
        last, size = (epoch, number), size + len(envelope)
    if texts:
        yield _batch(*last, texts)


def _batch(epoch: int, last: int, texts: list[bytes]) -> Batch:
    return Batch(Position(epoch, last - len(texts)), Position(epoch, last), texts)
