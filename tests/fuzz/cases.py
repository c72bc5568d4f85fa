"""Inputs without a fuzzer: a target's samples, damaged by a seeded generator."""

import re
from pathlib import Path
from random import Random

FINDINGS = Path(__file__).parent / "findings"

_WORD = re.compile(rb"[\w.+-]+")
_ODD_WORDS = (
    *(
        b"",
        b"0",
        b"-1",
        b"1e308",
        b"1e-320",
        b"1e999",
        b"nan",
        b"inf",
        b"9" * 400,
        b"null",
        b"true",
        b"[]",
        b"{}",
    ),
    *(
        b'"\\ud800"',
        b'"\\u0000"',
        b"\xc3\xbc",
        b"\xd9\xa3",
        b"1e15",
        b"1e-9",
        b"0.999999999999",
        b"1",
        b"x" * 130,
    ),
)


def damaged(data, draw):
    for _ in range(draw.choice([1, 1, 2, 4])):
        start = draw.randint(0, len(data))
        end = min(start + draw.choice([1, 1, 2, 8, 64]), len(data))
        words = list(_WORD.finditer(data))
        if words and draw.random() < 0.6:
            start, end = draw.choice(words).span()
            new = draw.choice(_ODD_WORDS) if draw.random() < 0.6 else draw.choice(words)[0]
        else:
            old = data[start:end]
            new = draw.choice([b"", old * 2, draw.randbytes(len(old)), bytes(len(old)), b"\xff" * len(old)])
        data = data[:start] + new + data[end:]
    return data


def seeded_cases(target, count, seed=0):
    draw = Random(seed)
    return (damaged(draw.choice(target.SAMPLES), draw) for _ in range(count))


def pieces(data, draw, sizes):
    """The data as a socket might hand it over."""
    at = 0
    while at < len(data):
        size = draw.choice(sizes)
        yield data[at : at + size]
        at += size
