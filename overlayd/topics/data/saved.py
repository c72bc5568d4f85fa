"""What a source takes across a clean restart, so that its consumers lose nothing and are told no gap."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from pydantic import TypeAdapter

from overlayd.topics.data.sequencing import Batch, Position
from overlayd.topics.data.source.topic import Source
from overlayd.topics.data.source.topics import Sources
from overlayd.wire.fields import Label, Seconds
from overlayd.wire.messages.broker import BookmarkKey, WirePosition

SAVED_VERSION = 1


@dataclass
class SavedTopic:
    """`batches` follow on from `oldest`, each with the time since 1970 when it was accepted."""

    oldest: WirePosition
    batches: list[tuple[Seconds, list[bytes]]]
    # Each with its host, and whether it holds messages.
    bookmarks: list[tuple[Label, BookmarkKey, WirePosition, bool]]


@dataclass
class Saved:
    version: Literal[1]
    topics: dict[Label, SavedTopic]


SAVED = TypeAdapter(Saved)


def save(sources: Sources) -> Saved:
    return Saved(1, {name: _saved(source, sources.clock_offset) for name, source in sources.sources.items()})


def restore(sources: Sources, topics: Mapping[str, SavedTopic], now: float) -> None:
    """Call it before the topics are configured."""
    for name, topic in topics.items():
        source = sources.source(name, Position(*topic.oldest))
        for accepted_at, envelopes in topic.batches:
            last = source.last
            batch = Batch(last, Position(last.epoch, last.number + len(envelopes)), envelopes)
            source.log.add(batch, min(accepted_at - sources.clock_offset, now))
        for host, key, position, is_holding in topic.bookmarks:
            source.holds.restore(host, key, Position(*position), is_holding)


def _saved(source: Source, clock_offset: float) -> SavedTopic:
    needed = source.needed()
    entries = [entry for entry in source.log.entries if entry.batch.last > needed]
    return SavedTopic(
        entries[0].batch.before if entries else source.last,
        [(entry.added_at + clock_offset, entry.batch.texts) for entry in entries],
        list(source.holds.saved()),
    )
