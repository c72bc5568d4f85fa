from hypothesis import given
from hypothesis import strategies as st

from overlayd.meshes.data.framing import RECORD, UNIT_HEADER, Packer, Unpacker, record_of

SIZES = st.lists(st.integers(0, 2050), max_size=12)
ROOMS = st.sampled_from((UNIT_HEADER + 1, 15, 968, 1396))


def packed(sizes, room):
    records = [record_of(7, index, bytes([index]) * size) for index, size in enumerate(sizes)]
    packer, waiting = Packer(), iter(records)
    return records, list(iter(lambda: packer.unit(room, lambda: next(waiting, None)), None))


def unpacked(units):
    unpacker = Unpacker()
    return [record for unit in units for record in unpacker.records(unit)]


@given(SIZES, ROOMS)
def test_records_come_out_as_they_went_in_and_fill_every_unit_but_the_last(sizes, room):
    records, units = packed(sizes, room)
    assert unpacked(units) == records
    assert all(len(unit) == room for unit in units[:-1])


@given(SIZES, ROOMS, st.integers(0, 12))
def test_a_lost_unit_costs_only_the_records_that_touch_it(sizes, room, lost):
    records, units = packed(sizes, room)
    space, start, spared = room - UNIT_HEADER, 0, []
    for record in records:
        if start + len(record) <= lost * space or start >= (lost + 1) * space:
            spared.append(record)
        start += len(record)
    assert unpacked(units[:lost] + units[lost + 1 :]) == spared


@given(st.lists(st.binary(max_size=30)))
def test_garbage_gives_only_records_that_are_as_long_as_they_say(units):
    assert all(len(record) == RECORD.size + RECORD.unpack_from(record)[0] for record in unpacked(units))
