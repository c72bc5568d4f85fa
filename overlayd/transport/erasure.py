"""A Reed-Solomon code over GF(256) with a Cauchy matrix: any n parity rows restore any n lost blocks.

`bytes.translate` multiplies and an integer's XOR adds, so no loop in Python touches single bytes.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache

# Columns and rows take their elements from separate halves of the field.
MAX_BLOCKS = MAX_ROWS = 128
_POLYNOMIAL = 0x11D


def _powers() -> list[int]:
    powers = [1]
    while len(powers) < 255:
        doubled = powers[-1] << 1
        powers.append(doubled ^ _POLYNOMIAL if doubled > 255 else doubled)
    return powers


_POWERS = _powers()
_LOGS = {power: log for log, power in enumerate(_POWERS)}


@cache
def _times(factor: int) -> bytes:
    """The table that multiplies each byte by `factor`."""
    if not factor:
        return bytes(256)
    return bytes([0, *(_POWERS[(_LOGS[factor] + _LOGS[byte]) % 255] for byte in range(1, 256))])


def _inverse(element: int) -> int:
    return _POWERS[-_LOGS[element]]


def _weight(row: int, column: int) -> int:
    return _inverse((MAX_BLOCKS + row) ^ column)


def _sum(terms: Iterable[tuple[int, bytes]], size: int) -> bytes:
    """Of factors times blocks. A block shorter than `size` counts as padded with zeros."""
    total = 0
    for factor, block in terms:
        total ^= int.from_bytes(block.translate(_times(factor)), "little")
    return total.to_bytes(size, "little")


def parity_row(row: int, blocks: Sequence[bytes]) -> bytes:
    """As long as the longest block."""
    terms = ((_weight(row, column), block) for column, block in enumerate(blocks))
    return _sum(terms, max(map(len, blocks)))


def restore(known: Mapping[int, bytes], lost: Sequence[int], rows: Mapping[int, bytes]) -> list[bytes]:
    """The blocks of the `lost` columns, padded with zeros. It takes as many `rows` as were lost."""
    size, count = max(map(len, [*known.values(), *rows.values()])), len(lost)
    # Each equation is the weights of the lost blocks, followed by what they add up to.
    equations = [
        bytes(_weight(row, column) for column in lost)
        + _sum([(1, parity), *((_weight(row, column), block) for column, block in known.items())], size)
        for row, parity in list(rows.items())[:count]
    ]
    for at in range(count):
        # No square part of a Cauchy matrix is singular, so no pivot is zero.
        pivot = equations[at].translate(_times(_inverse(equations[at][at])))
        equations = [_sum([(1, other), (other[at], pivot)], count + size) for other in equations]
        equations[at] = pivot
    return [equation[count:] for equation in equations]
