"""Where frames begin and end, and what a subscriber does about one that is not whole."""

import pytest

from overlayd.streams.data.mpegts import MPEGTS, kinds, pictures, remux
from overlayd.streams.data.mpegts.h264 import golomb
from overlayd.streams.data.mpegts.kinds import DISPOSABLE, KEY, OPEN, REFERENCE
from overlayd.streams.data.mpegts.packets import unpack
from tests.streams.mpegts.path import chunks, publish, subscribe
from tests.streams.mpegts.synthetic import H264, HEVC, IDR, MPEG2, VIDEO, B, Muxer, P, counter_jumps, pid_of
from tests.streams.mpegts.test_demux import frames, hevc, mpeg2

HEVC_SETS = b"\0\0\1\x42\1\1"


def nal(first, bits):
    bits += "1" + "0" * (-(len(bits) + 1) % 8)
    return b"\0\0\1" + bytes([first]) + int(bits, 2).to_bytes(len(bits) // 8)


# Main profile, 4 bits of frame number, picture order of type 2, and fields.
H264_SETS = nal(0x67, "01001101" + "0" * 8 + "00011110" + "11" + "011" + "010" + "0" + "11" + "0")
H264_SETS += nal(0x68, "11" + "00" + "111" + "000" + "111" + "000")


def h264_field(first, slice_type, frame, is_bottom):
    return nal(first, "1" + golomb(slice_type) + "1" + f"{frame:04b}1{is_bottom:d}")


def mpeg2_field(type_, is_bottom):
    return mpeg2(type_) + b"\xff\xf8\0\0\1\xb5\x8f\xff" + bytes([0xF1 + is_bottom])


def video(stream):
    return unpack(b"".join(packet for packet in chunks(stream, 188) if pid_of(packet) == VIDEO))[1]


def units_of(*starts, size=100, stream_type=H264):
    mux = Muxer()
    return publish([mux.tables(stream_type), *(mux.frame(start, size) + mux.audio() for start in starts)])


def starts_of(units):
    return [place for place, (_, (_, kind, _)) in enumerate(units) if kind & kinds.START]


@pytest.mark.parametrize(
    ("stream_type", "fields"),
    [
        (
            H264,
            [H264_SETS + h264_field(0x65, 7, 0, False), h264_field(0x41, 5, 0, True)]
            + [h264_field(0x41, 5, 1, bottom) for bottom in (False, True)]
            + [h264_field(0x01, 6, 2, bottom) for bottom in (False, True, False, True)],
        ),
        (
            MPEG2,
            [b"\0\0\1\xb3\1" + mpeg2_field(1, False), mpeg2_field(2, True)]
            + [mpeg2_field(type_, bottom) for type_ in (2, 3, 3) for bottom in (False, True)],
        ),
    ],
    ids=["h264", "mpeg2"],
)
def test_two_fields_are_one_frame(stream_type, fields):
    mux = Muxer()
    stream = mux.tables(stream_type) + b"".join(map(mux.frame, fields))
    assert frames(stream) == [KEY, REFERENCE, DISPOSABLE, DISPOSABLE]


def test_a_frame_keeps_its_timestamp_when_only_its_first_zero_is_in_that_pes_packet():
    mux = Muxer()
    stream = mux.tables() + mux.frame(P, pts=1) + mux.frame(b"\xaa" * 169 + b"\0", pts=2)
    stream += mux.frame(IDR + b"\xaa" * 400 + b"\0" + P, pts=3)
    out = b"".join(subscribe(publish(chunks(stream, 188))[1:]))
    headers = [
        unpack(packet)[0] for packet in chunks(out, 188) if pid_of(packet) == VIDEO and packet[1] & 0x40
    ]
    assert [header[-1] >> 1 for header in headers] == [2, 3]


def test_an_hevc_recovery_point_is_a_key_frame():
    mux = Muxer()
    recovery = b"\0\0\1\x4e\1\1\1\7\6\1\xc0\x80"
    stream = mux.tables(HEVC) + mux.frame(HEVC_SETS + hevc(19)) + mux.frame(recovery + hevc(1), pts=3)
    stream += mux.frame(hevc(0), pts=2) + mux.frame(hevc(1), pts=5)
    assert frames(stream) == [KEY, KEY, DISPOSABLE | OPEN, REFERENCE]


def test_parameter_sets_among_steady_key_frames_begin_no_refresh():
    mux = Muxer()
    group = [HEVC_SETS + hevc(19), hevc(1), HEVC_SETS + hevc(1), hevc(1)]
    stream = mux.tables(HEVC) + b"".join(map(mux.frame, group * 3))
    assert frames(stream)[4:] == [KEY, REFERENCE, REFERENCE, REFERENCE] * 2


def test_a_stream_that_never_marks_a_refresh_is_entered_at_intervals():
    mux = Muxer()
    roles = frames(mux.tables() + b"".join(map(mux.frame, [IDR] + [P] * 720)))
    first = pictures.UNMARKED_AFTER + 1
    assert [place for place, role in enumerate(roles) if role == KEY] == [0, first, first + 50, first + 100]


@pytest.mark.parametrize(
    ("stream_type", "sets", "key"), [(H264, H264_SETS, IDR), (MPEG2, b"\0\0\1\xb3\1\2\3", mpeg2(1))]
)
def test_a_late_subscriber_gets_parameter_sets_that_were_sent_only_once(stream_type, sets, key):
    units = units_of(sets + key, key, stream_type=stream_type)
    out = video(b"".join(subscribe(units[starts_of(units)[0] + 1 :])))
    assert out.replace(b"\0\0\0\1", b"\0\0\1").startswith(sets + key)


@pytest.mark.parametrize("lost", range(4))
def test_a_frame_that_lacks_any_unit_is_left_out_with_those_that_need_it(lost):
    units = units_of(IDR, P, P, IDR, size=3000)
    own = [place for place, (_, (_, kind, _)) in enumerate(units) if kind & kinds.ROLE == REFERENCE][:4]
    del units[own[lost]]
    out = b"".join(subscribe(units))
    assert (out.count(IDR), out.count(P), len(video(out)), counter_jumps(out)) == (
        2,
        0,
        2 * (17 * 184 - 14),
        0,
    )


def test_a_disposable_frame_that_is_not_whole_takes_no_other_with_it():
    units = units_of(IDR, B, P, size=3000)
    del units[starts_of(units)[1] + 1]
    out = b"".join(subscribe(units))
    assert (out.count(B), out.count(P)) == (0, 1)


def test_a_gap_of_sixteen_reference_frames_shows():
    units = units_of(IDR, *[P] * 20)
    starts = starts_of(units)
    assert b"".join(subscribe(units[: starts[2]] + units[starts[18] :])).count(P) == 1


def test_audio_does_not_wait_for_a_frame_that_was_given_up():
    units = units_of(IDR, P, size=3000)
    given_up = units[: starts_of(units)[1] + 1]
    audio = [unit for unit in units[len(given_up) :] if unit[1][1] & kinds.ROLE == kinds.ESSENTIAL]
    assert b"".join(subscribe(given_up + audio)).endswith(audio[0][1][2])


def test_a_frame_that_ends_with_stuffing_goes_out_without_waiting_for_the_next():
    mux, slicer = Muxer(), MPEGTS.slicer()
    stream = mux.tables() + b"\x47\x41\0\x30\x9f\0" + b"\xff" * 158 + mux.frame(IDR)[4:28]
    units = [(number, *piece) for number, piece in enumerate(slicer.feed(0, stream, 0.0))]
    assert MPEGTS.splicer().feed(units, 0.0) == [(0, stream)]


def test_a_large_frame_does_not_leave_in_one_burst():
    output, turns = MPEGTS.splicer(), []
    for _, unit in units_of(IDR, size=200_000):
        turns.append(len(output.feed([unit], 0.0)))
    while output.deadline < 0.02:
        turns.append(len(output.feed([], output.deadline)))
    assert max(turns) == remux.LEAST_TURN
    assert sum(turns) == 157
