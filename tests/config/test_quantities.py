import math

import pytest

from overlayd.config.quantities import format_rate, parse_duration, parse_rate


@pytest.mark.parametrize(
    "text",
    [
        *("6Mbps", "6 Mbit/s", "6mbit", "6M", "6m", "6 Mb/s", "6000 kbps", "0.006 Gbps", "6 MBit / s"),
        *("750kB/s", "750 kBps", "0.75 Mbyte/s", "6 megabits per second", "6\N{NO-BREAK SPACE}Mbps"),
        *("6e6", "6E+06", "6_000_000", " +6000000. ", "06000000", 6_000_000, 6e6),
    ],
)
def test_spellings_of_a_rate(text):
    assert parse_rate(text) == 6e6


def test_rates_are_exact_and_may_be_binary():
    assert parse_rate("1.1M") == parse_rate("1100k") == 1_100_000
    assert parse_rate("2 MiB/s") == 2 * 8 * 2**20


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        *((text, "ambiguous") for text in ("1,500M", "1,5M", "6MB", "6MBPS")),
        *((value, "not a finite") for value in ("NaN", ".inf", "-Infinity", math.nan, math.inf)),
        *((value, "not a rate") for value in (True, None, [], "", "fast", "1:30", "9" * 99, "10\u2076")),
        ("-1M", "negative"),
        ("6 ms", "unknown unit"),
        ("1e999", "above the largest"),
    ],
)
def test_bad_rates(value, cause):
    with pytest.raises(ValueError, match=cause):
        parse_rate(value)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("20ms", 0.02), ("1.5s", 1.5), ("2m", 120), ("250 µs", 25e-5), ("1m30s", 90), ("1e-3", 0.001), (3, 3)],
)
def test_spellings_of_a_duration(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("value", ["1:30", "1m30", "1s2m", "5Mbps", "-1s", "1,5s", "1e12", "nan", False])
def test_bad_durations(value):
    with pytest.raises(ValueError):
        parse_duration(value)


def test_format_rate():
    shown = [format_rate(bits) for bits in (0, 1500, 999_999.9, 4e6, 1e11)]
    assert shown == ["0.00 bit/s", "1.50 kbit/s", "1.00 Mbit/s", "4.00 Mbit/s", "100.00 Gbit/s"]
