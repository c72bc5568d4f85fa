"""Turns a decoded message or document into one of the same shape that makes no sense."""

from tests.fuzz.cases import damaged

_FLOATS = (0.0, 5e-324, 1e-200, 1e-30, 1e-9, 0.01, 1.0, 10.0, 1e9, 1e12, 1e30, 1e200, -1e200)
_WHOLE = (0, 1, 2, 255, 2**16 - 1, 2**32 - 1, 2**33 - 1, 2**40, 2**48 - 1, 2**63 - 1, 2**64 - 1)
_STRANGE_NAMES = ("nobody", "\0", "é" * 128, "a/b>c@d", "uplink:a", "path:a>b", "mesh:", "topic:")


def absurd(value, draw, names):
    """With one part changed. `names` are those that the overlay uses."""
    match value:
        case bool():
            return not value
        case float():
            return draw.choice([*_FLOATS, value * 1e6, value / 1e6, value * 2])
        case int():
            return draw.choice([*_WHOLE, *(abs(value + step) % 2**64 for step in (-1, 1, 1000, 2**20))])
        case str():
            return draw.choice(names if draw.random() < 0.85 else _STRANGE_NAMES)
        case bytes():
            return draw.choice([b"", b"\xff" * 32, b"\xff" * 128, damaged(value, draw)])
        case dict() if value:
            return _absurd_mapping(value, draw, names)
        case tuple() | list() if value:
            return _absurd_sequence(tuple(value), draw, names)
        case dict():
            return {draw.choice(names): draw.choice(names)}
        case tuple() | list():
            return (draw.choice([draw.choice(names), 1.0, 1, (1, 1), (1, 1, 1), (1.0, 1.0, 1.0)]),)
    return draw.choice([*_FLOATS, draw.choice(names)])


def _absurd_mapping(mapping, draw, names):
    key, chance = draw.choice(list(mapping)), draw.random()
    without = {other: entry for other, entry in mapping.items() if other != key}
    if chance < 0.08:
        return without
    if chance < 0.2:
        return draw.choice([mapping, without]) | {absurd(key, draw, names): mapping[key]}
    return mapping | {key: absurd(mapping[key], draw, names)}


def _absurd_sequence(items, draw, names):
    at = draw.randrange(len(items))
    if draw.random() < 0.25:
        return draw.choice([(), items[::-1], items * 2, items[:at] + items[at + 1 :]])
    return (*items[:at], absurd(items[at], draw, names), *items[at + 1 :])
