"""Results as Markdown, ready for the docs."""

from collections.abc import Mapping, Sequence
from statistics import median


def markdown(rows: Sequence[Mapping[str, str]]) -> str:
    """The keys of the rows are the headings."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(list(row.values()) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def spread(values: Sequence[float], form: str) -> str:
    """The median of several runs, with their range."""
    middle = f"{median(values):{form}}"
    return f"{middle} ({min(values):{form}} to {max(values):{form}})" if len(values) > 1 else middle
