"""The filter language."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from overlayd.topics.data.consumers.filters import FilterError, parse_filter

TRADE = {
    "price": 81.5,
    "size": 1,
    "id": 2**53 + 1,
    "open": True,
    "note": None,
    "venue": {"city": "Zürich"},
    "a.b c": "010",
    "größe": [1],
}


@pytest.mark.parametrize(
    ("text", "matches"),
    [
        ("price > 80", True),
        ("price>81.5", False),
        ("price <= 8.15e1 AND size = 1.0", True),
        ("price > -1 or size == 2 and open == false", True),
        ("(price > -1 or size == 2) and open == false", False),
        ("not price > 80 or not (size != 1)", True),
        ("venue.city in ['Bern', \"Z\\u00fcrich\"]", True),
        ("venue.city not in ['Zürich']", False),
        ("`a.b c` == '010'", True),
        ("`a.b c` == 10", False),
        ("`a.b c` > 1", False),
        ("open == 1 or size == true or open > 0", False),
        ("note == null", True),
        ("id == 9007199254740992", False),
        ("absent == null or absent != 1 or price.cents < 1 or größe != 1", False),
        ("not absent == 1", True),
    ],
)
def test_matching(text, matches):
    assert parse_filter(text).matches(TRADE) is matches


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "the name of a field at column 1, not the end"),
        ("price >", "at column 8, not the end"),
        ("symbol == IBM", "a string in quotes, true, false or null at column 11, not 'IBM'"),
        ("price > 1,5", "'and', 'or' or the end at column 10"),
        ("price > 80 && size > 1", "'and', 'or' or the end at column 12, not '&&'"),
        ("price > null", "a number or a string"),
        ("price > 1e999", "not '1e999'"),
        ('note == "\\x"', "JSON's escapes"),
        ("len(note) > 1", "one of =="),
        ("(" * 400 + "a > 1" + ")" * 400, "nested deeper"),
        (" or ".join(["a > 1"] * 33), "more comparisons"),
        ("a" * 1001, "longer"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes_are_placed(text, cause):
    with pytest.raises(FilterError, match=cause):
        parse_filter(text)


@settings(deadline=None)
@given(st.lists(st.sampled_from([*"()[],'\"`.\\-1é", " not ", " in ", " or ", "price", ">", "==", "null"])))
def test_any_text_is_refused_or_gives_a_verdict(parts):
    try:
        parsed = parse_filter("price" + "".join(parts))
    except FilterError:
        return
    assert parsed.matches(TRADE) in (True, False)
