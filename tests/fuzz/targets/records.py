"""A transfer's framing: any units give only whole records, and loss never makes one up."""

from random import Random

from overlayd.meshes.data.framing import RECORD, Packer, Unpacker, record_of
from tests.fuzz.cases import pieces


def _units(records, room):
    packer, waiting = Packer(), iter(records)
    return list(iter(lambda: packer.unit(room, lambda: next(waiting, None)), None))


_ROOM = 40
SAMPLES = [b"".join(_units([record_of(1, size, bytes(size)) for size in (0, 5, 27, 100, 1, 64)], _ROOM))]
QUICK_CASES = 500


def check(data):
    draw, unpacker = Random(data), Unpacker()
    for unit in pieces(data, draw, (_ROOM,) * 9 + (draw.randint(0, 3),)):
        assert all(
            len(record) == RECORD.size + RECORD.unpack_from(record)[0] for record in unpacker.records(unit)
        )

    sent = [record_of(1, index, body) for index, body in enumerate(pieces(data, draw, (0, 1, 30, 2048)))]
    units = _units(sent, draw.choice([4, 13, _ROOM, 1396]))
    assert _received(units) == sent
    assert set(_received([unit for unit in units if draw.random() < 0.8])) <= set(sent)


def _received(units):
    unpacker = Unpacker()
    return [record for unit in units for record in unpacker.records(unit)]
