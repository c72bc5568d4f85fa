import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from overlayd.streams.data.mpegts import MPEGTS, kinds
from overlayd.streams.data.mpegts.demux import MAX_HOLD_BYTES
from overlayd.streams.data.mpegts.kinds import DISPOSABLE, KEY, OPAQUE, OPEN, REFERENCE
from tests.streams.mpegts.path import chunks, hop, publish, subscribe, without_ends
from tests.streams.mpegts.synthetic import (
    AAC,
    H264,
    HEVC,
    IDR,
    MPEG2,
    NULL,
    PMT_PID,
    RECOVERY,
    VIDEO,
    B,
    Muxer,
    P,
)

LONG_SEI = b"\0\0\1\x06\x05" + b"\xaa" * 2000


def frames(stream: bytes, mask: int = kinds.ROLE | OPEN) -> list[int]:
    return [kind & mask for _, (_, kind, _) in publish([stream]) if kind & kinds.START]


def sample() -> bytes:
    mux = Muxer()
    stream = mux.tables() + mux.frame(B) + mux.frame(LONG_SEI + IDR, 5000, pcr=True) + mux.audio() + NULL
    return stream + mux.frame(P, 900, pcr=True) + mux.frame(B, 300) + mux.audio()


def hevc(type_: int, sub_layer: int = 0) -> bytes:
    return b"\0\0\1" + bytes([type_ << 1, sub_layer + 1, 0x80])


def mpeg2(type_: int) -> bytes:
    return b"\0\0\1\0\0" + bytes([type_ << 3])


@pytest.mark.parametrize(
    ("stream_type", "cases"),
    [
        (H264, [(IDR, KEY), (P, REFERENCE), (B, DISPOSABLE), (b"\0\0\1\x68\xee" + B, REFERENCE)]),
        (H264, [(b"\0\0\1\x41\x88", REFERENCE), (b"\0\0\1\x06\5\1\7\6\1\xc4\x80" + P, KEY)]),
        (
            HEVC,
            [(b"\0\0\1\x42\1\1" + hevc(21), KEY | OPEN), (hevc(8), DISPOSABLE | OPEN), (hevc(1), REFERENCE)],
        ),
        (HEVC, [(b"\0\0\1\x42\1\3" + hevc(19), KEY), (hevc(0), REFERENCE), (hevc(2, 1), DISPOSABLE)]),
        (MPEG2, [(b"\0\0\1\xb3" + mpeg2(1), KEY), (mpeg2(3), DISPOSABLE | OPEN), (mpeg2(2), REFERENCE)]),
        (MPEG2, [(b"\0\0\1\xb3\0\0\1\xb8\0\x08\0\x40" + mpeg2(1), KEY), (mpeg2(3), DISPOSABLE)]),
    ],
)
def test_frames_are_classified(stream_type, cases):
    mux = Muxer()
    stream = mux.tables(stream_type) + b"".join(mux.frame(start) for start, _ in cases)
    assert frames(stream) == [kind for _, kind in cases]


def test_a_start_code_may_straddle_packets():
    for padding in range(155, 175):
        mux = Muxer()
        assert frames(mux.tables() + mux.frame(b"\xaa" * padding + B, 400)) == [DISPOSABLE]


def test_leading_pictures_are_told_across_a_wrap_of_the_clock():
    mux = Muxer()
    stream = mux.tables() + mux.frame(RECOVERY, pts=5) + mux.frame(B, pts=2**33 - 5) + mux.frame(P, pts=15)
    assert frames(stream) == [KEY, DISPOSABLE | OPEN, REFERENCE]


def test_scrambled_video_is_essential():
    mux = Muxer()
    tables, frame = mux.tables(), bytearray(mux.frame(B))
    frame[3] |= 0x80
    assert [kind & kinds.ROLE for _, (_, kind, _) in publish([tables, frame])] == [kinds.ESSENTIAL, OPAQUE]


def test_programmes_with_long_tables_get_a_track_each():
    mux = Muxer()
    stream = mux.pat(PMT_PID, PMT_PID + 1) + mux.pmt({VIDEO: H264}) + mux.pmt({0x200: H264}, 2, padding=500)
    assert frames(stream + mux.frame(B) + mux.frame(B, pid=0x200), kinds.TRACK) == [0, 1 << kinds.TRACK_SHIFT]


def test_a_new_table_applies_unless_it_is_damaged():
    mux = Muxer()
    tables, new = mux.tables(), mux.pmt({VIDEO: AAC}, version=1)
    assert frames(tables + new + mux.frame(B)) == []
    assert frames(tables + new[:14] + b"\1" + new[15:] + mux.frame(B)) == [DISPOSABLE]


@pytest.mark.parametrize("size", [1, 187, 1472, 65535])
def test_any_chunking_gives_the_same_bytes(size):
    assert b"".join(subscribe(publish(chunks(sample(), size)))) == sample()


@pytest.mark.parametrize("size", [188, 564, 1316])
def test_datagrams_of_whole_packets_keep_their_boundaries(size):
    assert subscribe(publish(chunks(sample(), size))) == chunks(sample(), size)


@pytest.mark.parametrize("size", [1, 100, 65535])
def test_garbage_is_skipped(size):
    garbage = b"no sync" + b"\x47\0\0" * 100 + b"\0"
    stream = garbage + sample()[:1880] + garbage + sample()[1880:]
    assert b"".join(subscribe(publish(chunks(stream, size)))) == sample()


def test_an_unclassified_frame_is_held_for_a_bounded_time_and_size():
    mux = Muxer()
    start = mux.tables() + mux.frame(LONG_SEI)
    slicer = MPEGTS.slicer()
    assert len(slicer.feed(0, start, 10.0)) == 1
    assert 10 < slicer.deadline < 11
    assert {kind & kinds.ROLE for kind, _ in slicer.flush()} == {OPAQUE}
    assert slicer.deadline == float("inf")

    slicer.feed(0, start, 20.0)
    assert any(slicer.feed(0, NULL * 100, 20.0) for _ in range(MAX_HOLD_BYTES // 18800 + 1))


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(
    stream_type=st.sampled_from([H264, HEVC, MPEG2]),
    starts=st.lists(st.binary(max_size=6).map(lambda header: b"\0\0\1" + header), max_size=5),
    edits=st.lists(st.tuples(st.integers(0, 50), st.integers(0, 20), st.binary(max_size=8), st.booleans())),
    tail=st.binary(max_size=600),
    size=st.integers(20, 3000),
    rate=st.sampled_from([500, 5000, 1e9]),
)
def test_arbitrary_bytes_give_whole_packets(stream_type, starts, edits, tail, size, rate):
    mux = Muxer()
    stream = bytearray(mux.tables(stream_type) + b"".join(map(mux.frame, starts)) + sample() + tail)
    for packet, offset, data, overwrite in edits:
        at = packet * 188 + offset
        stream[at : at + len(data) * overwrite] = data
    units = publish(chunks(bytes(stream), size))
    assert all(0 <= kind < 1 << 16 for _, (_, kind, _) in units)
    assert b"".join(subscribe(units)) == b"".join(data for _, (_, _, data) in without_ends(units))
    assert all(data[::188].strip(b"\x47") == b"" for data in subscribe(hop(units, rate)))
