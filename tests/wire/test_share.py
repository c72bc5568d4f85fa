"""Shares and profiles are put together from parts, and checked."""

from dataclasses import replace
from math import nan
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from overlayd.wire.codec import pack
from overlayd.wire.document import Assembly, split
from overlayd.wire.errors import Rejected
from overlayd.wire.messages import ProfilePart, SharePart
from overlayd.wire.profile import PROFILE
from overlayd.wire.share import SHARE, Contact
from protocol.generate import EXAMPLE_SHARE
from tests.wire.values import VALUES


def split_share(share, version):
    return split(SharePart, SHARE, share, version)


def large_share(port):
    return replace(EXAMPLE_SHARE, contacts={f"host{n}": Contact(None, port) for n in range(2000)})


def altered(path, value):
    document = place = SHARE.dump_python(EXAMPLE_SHARE, exclude_defaults=True)
    *above, last = path.split(".")
    for key in above:
        place = place[key]
    place[last] = value
    return Assembly(SHARE).add(SharePart(0, 1, 1, pack(document)))


def test_parts_in_any_order_complete_a_share_once():
    parts, assembly = split_share(large_share(1), 7), Assembly(SHARE)
    Random(0).shuffle(parts)
    assert [assembly.add(part) for part in parts] == [None] * (len(parts) - 1) + [large_share(1)]
    assert not any(map(assembly.add, parts))


def test_versions_are_never_mixed():
    old, new, assembly = split_share(large_share(1), 7), split_share(large_share(2), 8), Assembly(SHARE)
    assert not any(map(assembly.add, old[1:] + new[:-1]))
    assert assembly.add(new[-1]) == large_share(2)
    assert assembly.add(*split_share(EXAMPLE_SHARE, 9)) == EXAMPLE_SHARE


@pytest.mark.parametrize(
    "path",
    ["new", "flows.f2.new", "flows.f2.utility.new", "links.l1.flows.f2.utility.new", "contacts.h2.new"],
)
def test_unknown_keys_are_skipped(path):
    assert altered(path, [1]) == EXAMPLE_SHARE


@pytest.mark.parametrize("value", [nan, -1, 1e308, [], b"1"])
@pytest.mark.parametrize(
    "path", ["flows.f2.floor", "flows.f2.utility.weight", "links.l1.capacities.l1", "contacts.h2.port"]
)
def test_bad_values_are_refused(path, value):
    with pytest.raises(Rejected):
        altered(path, value)


@pytest.mark.parametrize(
    "profile",
    [
        {"subscribe": {"tv": {"weight": nan}}},
        {"subscribe": {"tv": {"max_rate": 0}}},
        {"subscribe": {f"s{n}": {} for n in range(257)}},
        {"publish": {"tv": {"format": "avi", "latency": 1}}},
        {"publish": {"tv": {"format": "mpegts", "latency": 0}}},
        {"max_children": -1},
    ],
)
def test_bad_profiles_are_refused(profile):
    with pytest.raises(Rejected):
        Assembly(PROFILE).add(ProfilePart(0, 1, 1, pack(profile)))


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(st.sampled_from(["flows", "classic", "flows.f2.utility", "flows.f2.utility.weight"]), VALUES)
def test_any_value_is_refused_or_leaves_the_rest_intact(path, value):
    try:
        share = altered(path, value)
    except Rejected:
        return
    assert share.links == EXAMPLE_SHARE.links
