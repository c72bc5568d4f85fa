"""What relays drop. The units are those of a first-release publisher, which are only packets."""

import pytest

from overlayd.streams.data.mpegts import MPEGTS, kinds
from overlayd.transport.backlog import MAX_BACKLOG_BYTES, Cause
from tests.streams.mpegts import path
from tests.streams.mpegts.path import LATENCY, Timed, hop, subscribe, without_ends
from tests.streams.mpegts.synthetic import (
    H264,
    IDR,
    NULL,
    PMT_PID,
    RECOVERY,
    VIDEO,
    B,
    Muxer,
    P,
    counter_jumps,
)

FAST = 1e9


def publish(inputs: list[bytes]) -> Timed:
    return without_ends(path.publish(inputs))


def group(*starts: bytes, size: int = 100, pcr: bool = False) -> Timed:
    """Tables as unit 1000, and then the frames."""
    mux = Muxer()
    return publish([mux.tables(), *(mux.frame(start, size, pcr=pcr) for start in starts)])


def after_waiting(units: Timed, waits: list[float]) -> Timed:
    """What leaves one backlog if each unit waits for its share of the latency."""
    backlog = MPEGTS.backlog(LATENCY)
    sent = []
    for step, ((_, unit), wait) in enumerate(zip(units, waits, strict=True)):
        backlog.push([unit], step * 10)
        if left := backlog.pop(step * 10 + wait * LATENCY, FAST):
            sent.append((0.0, left))
    return sent


def places(units: Timed) -> list[int]:
    return [number - 1000 for _, (number, _, _) in units]


@pytest.mark.parametrize(("wait", "kept"), [(0.1, 5), (0.2, 4), (0.4, 3), (0.7, 3), (0.99, 1), (1.01, 0)])
def test_the_less_a_unit_matters_the_less_it_may_wait(wait, kept):
    mux = Muxer()
    units = publish([mux.tables(), mux.frame(IDR), mux.frame(P), mux.frame(B), NULL])
    assert places(after_waiting(units, [wait] * 5)) == list(range(kept))


def test_a_reference_frame_takes_the_rest_of_its_group_and_the_next_leading_pictures():
    mux = Muxer()
    frames = [(IDR, 0), (P, 1), (P, 2), (RECOVERY, 4), (B, 3), (P, 6), (B, 5)]
    units = publish([mux.tables(), *(mux.frame(start, pts=pts) for start, pts in frames)])
    assert places(after_waiting(units, [0, 0, 0.8, 0, 0, 0, 0, 0])) == [0, 1, 4, 6, 7]


def test_reference_frames_make_way_for_a_waiting_key_frame():
    backlog = MPEGTS.backlog(LATENCY)
    backlog.push([unit for _, unit in group(P, IDR)[1:]], 0)
    assert backlog.pop(0.6 * LATENCY, FAST)[1] & kinds.ROLE == kinds.KEY


def test_tracks_are_cut_separately():
    mux = Muxer()
    tables = mux.pat(PMT_PID) + mux.pmt({VIDEO: H264, 0x200: H264})
    units = publish([tables, mux.frame(P), mux.frame(P, pid=0x200), mux.frame(P)])
    assert places(after_waiting(units, [0, 0.8, 0, 0])) == [0, 2]


def test_a_begun_frame_is_finished():
    assert places(after_waiting(group(B, size=3000), [0, 0, 0.8, 0.8])) == [0, 1, 2, 3]


def test_a_frame_too_large_for_the_rate_is_not_begun():
    backlog = MPEGTS.backlog(LATENCY)
    assert places(hop(group(IDR, P, size=2000), 1000, backlog)) == [0]
    assert backlog.drops == {(Cause.RATE, "key"): 2, (Cause.RATE, "reference"): 2}


def test_a_backlog_may_start_within_a_frame():
    units = group(IDR, P, B, size=3000)[5:]
    assert places(hop(units, FAST)) == places(units)


def test_a_stalled_flow_expires_and_resumes_at_a_key_frame():
    units = group(IDR, P, P, IDR)
    backlog = MPEGTS.backlog(LATENCY)
    backlog.push([unit for _, unit in units[:3]], 0)
    assert not backlog.is_worth_repairing(kinds.DISPOSABLE, 1.2)
    assert backlog.is_worth_repairing(kinds.KEY, 1.2)
    backlog.expire(LATENCY + 0.1)
    assert backlog.size == 0
    assert places(hop([(3.0, unit) for _, unit in units[3:]], FAST, backlog)) == [4]


def test_overflow_spares_essential_units():
    backlog = MPEGTS.backlog(LATENCY)
    data = NULL * 7
    for number in range(30_000):
        backlog.push([(number, kinds.KEY if number % 2 else kinds.ESSENTIAL, data)], 0)
    assert backlog.size <= MAX_BACKLOG_BYTES
    assert list(backlog.drops) == [(Cause.OVERFLOW, "key")]


@pytest.mark.parametrize("pcr", [False, True])
def test_counters_and_the_clock_run_on_over_dropped_frames(pcr):
    units = after_waiting(group(IDR, B, B, P, size=500, pcr=pcr), [0, 0, 0.3, 0.3, 0])
    out = b"".join(subscribe(units))
    assert len(out) == 188 * (8 + 2 * pcr)
    assert out.count(b"\x10\0\0\0\1\x7e\0") == 4 * pcr
    assert counter_jumps(out) == 0


def test_a_hole_within_a_frame_stays_visible():
    units = group(IDR, size=3000)
    assert counter_jumps(b"".join(subscribe(units[:2] + units[3:]))) == 1


def test_a_fresh_subscriber_gets_audio_at_once_and_video_from_a_key_frame():
    mux = Muxer()
    parts = [mux.tables(), mux.frame(P), mux.audio(), mux.frame(RECOVERY, pts=2), mux.frame(B, pts=1)]
    parts.append(mux.frame(P, pts=3))
    out = subscribe(publish(parts)[1:])
    assert [data[4:] for data in out] == [parts[place][4:] for place in (2, 3, 5)]
    assert counter_jumps(b"".join(out)) == 0


def test_a_subscriber_that_misses_a_reference_frame_waits_for_a_key_frame():
    units = group(IDR, P, P, B, IDR)
    assert len(subscribe(units[:2] + units[3:])) == 3


def test_the_start_of_a_datagram_does_not_wait_for_ever():
    mux = Muxer()
    (_, tables), _ = publish([mux.tables() + mux.frame(B)])
    splicer = MPEGTS.splicer()
    assert splicer.feed([tables], 5.0) == []
    assert 5 < splicer.deadline < 5.5
    assert splicer.feed([], splicer.deadline) == [(0, tables[2])]
