"""A host's classes of consumers, in order of benefit over cost. Loads are in CPU units per second."""

from collections.abc import Iterable, Mapping, Sequence
from math import inf
from operator import attrgetter
from typing import NamedTuple

# A newcomer takes an admitted consumer's slot only if it is worth this much more for its cost.
INCUMBENCY = 1.01

# Consumers, by topic and class.
Slots = dict[tuple[str, str], float]


class RankedClass(NamedTuple):
    """Alike consumers. `value` and `load` are for each; the topic's first consumer also brings `overhead`."""

    ratio: float
    topic: str
    name: str
    size: int
    value: float
    load: float
    overhead: float


def ratio_of(value: float, load: float) -> float:
    return value / load if load else inf


def topic_entries(
    topic: str, overhead: float, classes: Iterable[tuple[str, int, float, float]]
) -> list[RankedClass]:
    """From each class's name, size, value and load. The best classes share the overhead, and so one ratio."""
    entries = ranked(
        RankedClass(ratio_of(value, load), topic, name, size, value, load, overhead)
        for name, size, value, load in classes
        if size and value > 0
    )
    value, load, sharing = 0.0, overhead, 0
    for entry in entries:
        if sharing and entry.ratio <= ratio_of(value, load):
            break
        value, load, sharing = value + entry.size * entry.value, load + entry.size * entry.load, sharing + 1
    return [entry._replace(ratio=ratio_of(value, load)) for entry in entries[:sharing]] + entries[sharing:]


def ranked(entries: Iterable[RankedClass]) -> list[RankedClass]:
    return sorted(entries, key=attrgetter("ratio"), reverse=True)


def favouring(ranking: Sequence[RankedClass], occupied: Mapping[tuple[str, str], int]) -> list[RankedClass]:
    """The ranking with those who are admitted already moved up a little."""
    entries = []
    for entry in ranking:
        held = min(occupied.get((entry.topic, entry.name), 0), entry.size)
        if held:
            entries.append(RankedClass(entry.ratio * INCUMBENCY, entry.topic, entry.name, held, *entry[4:]))
        if held < entry.size:
            entries.append(RankedClass(entry.ratio, entry.topic, entry.name, entry.size - held, *entry[4:]))
    return ranked(entries)


def fill(ranking: Sequence[RankedClass], room: float) -> tuple[Slots, float]:
    """Whole consumers from the top down, as far as they fit, and what they are worth."""
    slots, value, cramped = _fill(ranking, room)
    if cramped is not None:
        # Too few of its consumers may have fitted to repay the overhead.
        others, other_value, _ = _fill([entry for entry in ranking if entry.topic != cramped], room)
        if other_value > value * INCUMBENCY:
            return others, other_value
    return slots, value


def _fill(ranking: Sequence[RankedClass], room: float) -> tuple[Slots, float, str | None]:
    slots: Slots = {}
    opened: set[str] = set()
    total, cramped = 0.0, None
    for _, topic, name, size, value, load, overhead in ranking:
        left = room if topic in opened else room - overhead
        count = size if size * load <= left else int(left / load) if left > 0 else 0
        if count:
            if count < size and topic not in opened and cramped is None:
                cramped = topic
            opened.add(topic)
            slots[topic, name] = slots.get((topic, name), 0) + count
            room, total = left - count * load, total + count * value
    return slots, total, cramped
