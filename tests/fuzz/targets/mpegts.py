"""A damaged transport stream from the slicer through a relay to the splicer, and units of any kind."""

from random import Random

from overlayd.streams.data.mpegts.packets import PACKET, SYNC
from tests.fuzz.cases import pieces
from tests.streams.mpegts.path import hop, publish, subscribe, without_ends
from tests.streams.mpegts.synthetic import H264, HEVC, IDR, MPEG2, NULL, RECOVERY, B, Muxer, P

_PICTURES = {
    H264: (IDR, P, B, RECOVERY, B),
    HEVC: (b"\0\0\1\x42\1\1\0\0\1\x2a\1\x80", b"\0\0\1\x10\1\x80", b"\0\0\1\2\1\x80", b"\0\0\1\0\1\x80"),
    MPEG2: (b"\0\0\1\xb3\1\1\1\1\0\0\1\0\0\x08", b"\0\0\1\0\0\x10", b"\0\0\1\0\0\x18"),
}


def _sample(codec):
    muxer = Muxer()
    tables = muxer.tables(codec)
    frames = (muxer.frame(start, 250, pts, pcr=True) for pts, start in enumerate(_PICTURES[codec] * 2))
    return tables + b"".join(frames) + muxer.audio() + NULL


SAMPLES = [_sample(codec) for codec in _PICTURES]
QUICK_CASES = 300


def check(data):
    draw = Random(data)
    inputs = list(pieces(data, draw, (1, 100, 188, 1316, 5000)))
    units = publish(inputs, draw.choice([0, 0.1, 1]), is_piped=draw.random() < 0.5)
    whole = b"".join(packets for _, (_, _, packets) in without_ends(units))
    assert b"".join(subscribe(hop(units, 1e9))) == whole

    thinned = b"".join(
        subscribe(hop([unit for unit in units if draw.random() < 0.9], draw.choice([500, 3000])))
    )
    assert not thinned[::PACKET].strip(SYNC)

    # A faulty relay may give any bytes any kind.
    parts = pieces(data, draw, (0, 5, 30, 188, 188, 376, 1504))
    subscribe(hop([(n / 20, (n, draw.getrandbits(16), part)) for n, part in enumerate(parts)], 2000))
