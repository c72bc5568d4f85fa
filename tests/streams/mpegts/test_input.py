"""Every wrapping of transport packets gives the same packets, and the rest is counted."""

from random import Random

import pytest

from overlayd.streams.data.mpegts import MPEGTS, aligner
from tests.streams.mpegts.path import chunks, publish, subscribe
from tests.streams.mpegts.synthetic import IDR, Muxer, P, rtp


def sample():
    mux, draw = Muxer(), Random(0)
    return mux.tables() + b"".join(
        mux.frame(start + draw.randbytes(1500)) + mux.audio() for start in (IDR, P, P)
    )


STREAM = sample()
PACKETS = chunks(STREAM, 188)
SIZES = {
    188: PACKETS,
    # The arrival times begin with what looks like a sync byte.
    192: [(0x47000000 + 4321 * n).to_bytes(4) + packet for n, packet in enumerate(PACKETS)],
    204: [packet + Random(n).randbytes(16) for n, packet in enumerate(PACKETS)],
}
RTP_FORMS = [
    {},
    {"sources": 3},
    {"extension": 2},
    {"padding": 7},
    {"sources": 15, "extension": 28, "padding": 200},
]


def through(inputs, is_piped=False, interval=0.0):
    slicer = MPEGTS.slicer()
    out = b"".join(subscribe(publish(inputs, interval, is_piped, slicer)))
    return out, slicer.unusable.size, slicer.unusable.cause


@pytest.mark.parametrize("is_piped", [False, True])
@pytest.mark.parametrize("size", SIZES)
def test_packets_of_each_size_are_read_however_they_are_cut(size, is_piped):
    for chunk in (1, 47, 187, size, 7 * size, 1316, 1472, 65535):
        assert through(chunks(b"".join(SIZES[size]), chunk), is_piped) == (STREAM, 0, ""), chunk


@pytest.mark.parametrize("form", RTP_FORMS, ids=str)
@pytest.mark.parametrize("size", SIZES)
def test_rtp_may_hold_any_number_of_packets(size, form):
    for count in (1, 2, 3, 7, 40):
        datagrams = [rtp(data, **form) for data in chunks(b"".join(SIZES[size]), count * size)]
        assert through(datagrams) == (STREAM, 0, ""), count


@pytest.mark.parametrize("form", RTP_FORMS, ids=str)
@pytest.mark.parametrize("count", [1, 2, 7])
def test_rtp_may_come_through_a_pipe(count, form):
    piped = b"".join(rtp(data, **form) for data in chunks(STREAM, count * 188))
    for chunk in (47, 1316):
        assert through(chunks(piped, chunk), is_piped=True)[0] == STREAM


@pytest.mark.parametrize(
    ("chunk", "is_piped"), [(1000, False), (1316, False), (1472, False), (1316, True), (1, True)]
)
@pytest.mark.parametrize("size", SIZES)
def test_the_stale_bytes_of_a_restarted_encoder_are_left_out(size, chunk, is_piped):
    whole = b"".join(SIZES[size])
    for stale in range(5, 188, 1 if chunk > 1 else 61):
        runs = [whole[: 9 * size + stale], whole]
        inputs = (
            chunks(b"".join(runs), chunk) if is_piped else chunks(runs[0], chunk) + chunks(runs[1], chunk)
        )
        out, unusable, cause = through(inputs, is_piped)
        assert out == STREAM[: 9 * 188] + STREAM, stale
        assert (cause, unusable) in [(aligner.CUT_SHORT, stale), (aligner.CUT_SHORT, stale - 4)]


@pytest.mark.parametrize("count", [1, 2, 7])
def test_a_restarted_encoder_may_send_whole_packets(count):
    inputs = [STREAM[: 5 * 188 + 100], *chunks(STREAM, count * 188)]
    assert through(inputs) == (STREAM[: 5 * 188] + STREAM, 100, aligner.CUT_SHORT)


def test_even_a_few_stray_bytes_are_counted():
    assert through([b"hi\n"]) == (b"", 3, aligner.NOT_MPEGTS)


def test_a_pause_within_a_packet_loses_nothing():
    assert through(chunks(STREAM, 1000), is_piped=True, interval=5) == (STREAM, 0, "")


@pytest.mark.parametrize(
    ("wrap", "cause"), [(bytes, aligner.NOT_MPEGTS), (lambda data: rtp(data, type_=96), aligner.OTHER_RTP)]
)
def test_other_input_is_counted_and_does_not_hold_up_what_follows(wrap, cause):
    others = [wrap(b"\0" + Random(n).randbytes(999)) for n in range(200)]
    assert through(others)[::2] == (b"", cause)
    assert through(others + chunks(STREAM, 188))[:2] == (STREAM, sum(map(len, others)))
