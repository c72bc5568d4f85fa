"""A host's classes of consumers, in order of benefit over cost. Loads are in CPU units per second."""

from collections.abc import Iterable, Mapping, Sequence
from math import inf
from operator import attrgetter
from typing import NamedTuple

# A newcomer takes an admitted consumer's seat only if it is worth this much more for its cost.
INCUMBENCY = 1.01

# Consumers, by topic and class.
Seats = dict[tuple[str, str], float]


class Rung(NamedTuple):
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


def topic_rungs(topic: str, overhead: float, classes: Iterable[tuple[str, int, float, float]]) -> list[Rung]:
    """From each class's name, size, value and load. The best classes share the overhead, and so one ratio."""
    rungs = ranked(
        Rung(ratio_of(value, load), topic, name, size, value, load, overhead)
        for name, size, value, load in classes
        if size and value > 0
    )
    value, load, sharing = 0.0, overhead, 0
    for rung in rungs:
        if sharing and rung.ratio <= ratio_of(value, load):
            break
        value, load, sharing = value + rung.size * rung.value, load + rung.size * rung.load, sharing + 1
    return [rung._replace(ratio=ratio_of(value, load)) for rung in rungs[:sharing]] + rungs[sharing:]


def ranked(rungs: Iterable[Rung]) -> list[Rung]:
    return sorted(rungs, key=attrgetter("ratio"), reverse=True)


def favouring(ladder: Sequence[Rung], seated: Mapping[tuple[str, str], int]) -> list[Rung]:
    """The ladder with those who are admitted already moved up a little."""
    rungs = []
    for rung in ladder:
        held = min(seated.get((rung.topic, rung.name), 0), rung.size)
        if held:
            rungs.append(Rung(rung.ratio * INCUMBENCY, rung.topic, rung.name, held, *rung[4:]))
        if held < rung.size:
            rungs.append(Rung(rung.ratio, rung.topic, rung.name, rung.size - held, *rung[4:]))
    return ranked(rungs)


def fill(ladder: Sequence[Rung], room: float) -> tuple[Seats, float]:
    """Whole consumers from the top down, as far as they fit, and what they are worth."""
    seats, value, cramped = _fill(ladder, room)
    if cramped is not None:
        # Too few of its consumers may have fitted to repay the overhead.
        others, other_value, _ = _fill([rung for rung in ladder if rung.topic != cramped], room)
        if other_value > value * INCUMBENCY:
            return others, other_value
    return seats, value


def _fill(ladder: Sequence[Rung], room: float) -> tuple[Seats, float, str | None]:
    seats: Seats = {}
    opened: set[str] = set()
    total, cramped = 0.0, None
    for _, topic, name, size, value, load, overhead in ladder:
        left = room if topic in opened else room - overhead
        count = size if size * load <= left else int(left / load) if left > 0 else 0
        if count:
            if count < size and topic not in opened and cramped is None:
                cramped = topic
            opened.add(topic)
            seats[topic, name] = seats.get((topic, name), 0) + count
            room, total = left - count * load, total + count * value
    return seats, total, cramped
