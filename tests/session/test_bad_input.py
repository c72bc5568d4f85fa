"""What is damaged, forged or out of range is counted and changes nothing. What is newer is skipped."""

import tracemalloc
from math import inf, nan

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from overlayd.session.crypto import Boot
from overlayd.wire.codec import pack
from overlayd.wire.errors import Reason
from overlayd.wire.messages import MESSAGE_TYPES, Supply
from protocol.generate import MESSAGES
from tests.session.pair import KEY, Pair
from tests.wire.values import VALUES

SUPPLY = MESSAGE_TYPES[Supply].code
GOOD = (SUPPLY, "f", 1.0)
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)


@pytest.fixture
def pair():
    return Pair().connect()


@pytest.mark.parametrize("connected", [False, True], ids=["greeting", "frame"])
def test_every_flipped_bit_and_truncation_is_refused(connected):
    pair = Pair().connect() if connected else Pair()
    pair.a.post("b", Supply("f", 1.0))
    [(_, datagram)] = pair.a.transmit()
    number, size = int.from_bytes(datagram), len(datagram)
    damaged = [(number ^ 1 << bit).to_bytes(size) for bit in range(8 * size)]
    damaged += [datagram[:length] for length in range(size)] + [datagram + b"\0"]
    address = pair.b.peers["a"].address
    assert not any(pair.inject("b", one) for one in damaged)
    assert pair.b.rejected.total() == len(damaged)
    assert (pair.messages("b"), pair.b.transmit(), pair.b.peers["a"].address) == ([], [], address)
    assert pair.inject("b", datagram)


@pytest.mark.parametrize(
    ("datagram", "reason"),
    [
        (b"", Reason.MALFORMED),
        (b"\x1f" + bytes(60), Reason.MALFORMED),
        (b"\x21" + bytes(60), Reason.VERSION),
        (b"\x11" + bytes(60), Reason.AUTHENTICATION),
        (b"\x12" + bytes(60), Reason.UNKNOWN_SESSION),
        (b"\x13" + bytes(60), Reason.UNKNOWN_SESSION),
        (b"\x14" + bytes(9), Reason.MALFORMED),
        (b"\x15" + bytes(16), Reason.MALFORMED),
    ],
)
def test_reasons(pair, datagram, reason):
    pair.inject("b", datagram)
    assert pair.b.rejected == {reason: 1}


BAD_PLAINTEXTS = {
    "huge array": b"\xdd\xff\xff\xff\xff",
    "huge map": b"\xdf\xff\xff\xff\xff",
    "huge text": b"\xdb\xff\xff\xff\xffx",
    "huge bytes": b"\xc6\xff\xff\xff\xffx",
    "huge extension": b"\xc9\xff\xff\xff\xff\x01",
    "deep": b"\x91" * 60000 + b"\0",
    "deep and inflated": b"\xdc\x04\x00" * 2000,
    "integer key": b"\x81\x01\x01",
    "bad UTF-8": b"\xa2\xff\xfe",
    "trailing bytes": pack((9, 0, 0, False, ())) + b"\0",
    "short": pack((9, 0, 0)),
    "negative ack": pack((9, -1, 0, False, ())),
    "float number": pack((9.0, 0, 0, False, ())),
}


@pytest.mark.parametrize("plain", BAD_PLAINTEXTS.values(), ids=BAD_PLAINTEXTS)
def test_bad_msgpack_is_counted_and_takes_little_memory(pair, plain):
    tracemalloc.start()
    accepted = [pair.say_raw(plain), pair.inject("b", Boot((KEY,), bytes(16)).seal(plain))]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (accepted, pair.b.rejected) == ([False, False], {Reason.MALFORMED: 2})
    # The worst case is 1,024 levels with room for 1,024 items each.
    assert peak < 10 << 20
    pair.say_items(GOOD)
    assert pair.messages("b") == [Supply("f", 1.0)]


@pytest.mark.parametrize("bad", [nan, inf, -inf, -1, 1e308, True, "1", ()])
def test_no_number_of_any_message_takes_a_bad_value(pair, bad):
    items = [
        (MESSAGE_TYPES[type(message)].code, *message[:position], bad, *message[position + 1 :])
        for message in MESSAGES
        for position, value in enumerate(message)
        if type(value) in (int, float)
    ]
    pair.say_items(*items, GOOD)
    assert pair.b.rejected == {Reason.MALFORMED: len(items)}
    assert pair.messages("b") == [Supply("f", 1.0)]


def test_unknown_types_and_fields_are_skipped(pair):
    pair.say_raw(pack((99, 0, 0, False, [(999, "new"), (*GOOD, {"new": 1})], "new")))
    greeting = pack(("c", "b", bytes(16), None, False, False, False, "new"))
    assert pair.inject("b", Boot((KEY,), bytes(16)).seal(greeting))
    assert (pair.messages("b"), pair.b.rejected) == ([Supply("f", 1.0)], {})


@seeded
@given(st.sampled_from([b"", b"\x11", b"\x12", b"\x13", b"\x14", b"\x15"]), st.binary(max_size=200))
def test_arbitrary_datagrams_are_counted(head, rest):
    pair = Pair().connect()
    assert not pair.inject("b", head + rest)
    assert pair.b.rejected.total() == 1


_NUMBERS = st.integers(0, 40) | st.integers(0, 2**64 - 1)
_ITEMS = st.builds(
    lambda code, fields: (code, *fields),
    st.sampled_from([kind.code for kind in MESSAGE_TYPES.values()]),
    st.lists(VALUES, max_size=9),
)
_FRAMES = st.tuples(_NUMBERS, _NUMBERS, _NUMBERS, st.booleans(), st.lists(_ITEMS | VALUES, max_size=3))


@seeded
@given(st.binary(max_size=100) | (VALUES | _FRAMES).map(pack))
def test_arbitrary_authentic_content_leaves_the_session_working(plain):
    pair = Pair().connect()
    pair.say_raw(plain)
    pair.inject("b", Boot((KEY,), bytes(16)).seal(plain))
    pair.b.post("a", Supply("f", 1.0))
    pair.run(3)
    assert Supply("f", 1.0) in pair.messages("a")
