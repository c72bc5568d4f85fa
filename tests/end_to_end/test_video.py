"""Transport streams through real daemons."""

import subprocess

import pytest

from tests import media
from tests.processes import overlayd_after, wait_until
from tests.release.test_mixed import programs
from tests.streams.mpegts.path import chunks
from tests.streams.mpegts.synthetic import IDR, Muxer, P, rtp
from tests.traffic import LOOPBACK, STREAM, Sink, udp_socket

__all__ = ["programs"]

SECONDS = 6


@pytest.mark.parametrize("bandwidth", [None, 0.5])
@pytest.mark.long
def test_video_is_identical_with_room_and_decodes_with_all_its_audio_without(broadcast, tmp_path, bandwidth):
    clip = media.clip(seconds=SECONDS)
    (tmp_path / "clip.ts").write_bytes(clip)
    broadcast.publisher({"format": "mpegts"})
    broadcast.subscriber("first")
    broadcast.subscriber("second")
    broadcast.subscriber("viewer", Sink(), downlink=bandwidth and bandwidth * 8 * len(clip) / SECONDS)
    outputs = f"[f=mpegts]udp://{LOOPBACK}:{broadcast.input_port}|[f=mpegts]sent.ts"
    command = [
        "ffmpeg",
        "-v",
        "error",
        "-re",
        "-i",
        "clip.ts",
        "-map",
        "0",
        "-c",
        "copy",
        "-f",
        "tee",
        outputs,
    ]
    subprocess.run(command, cwd=tmp_path, stdin=subprocess.DEVNULL, check=True, timeout=60)
    sent, sink = (tmp_path / "sent.ts").read_bytes(), broadcast.sinks["viewer"]
    audio = media.packets(sent)["audio"]
    wait_until(lambda: media.packets(sink.data)["audio"] == audio, "all the audio")
    if bandwidth is None:
        wait_until(lambda: len(sink.data) >= len(sent))
        assert sink.data == sent
    else:
        wait_until(lambda: media.complaints(sink.data) == "", "a stream that decodes")
        assert 0.1 < len(media.packets(sink.data)["video"]) / len(media.packets(sent)["video"]) < 0.9


def test_video_in_rtp_arrives_and_other_input_is_counted_logged_once_and_shown_at_any_host(broadcast):
    origin = broadcast.publisher({"format": "mpegts"})
    viewer = broadcast.subscriber("viewer", Sink())
    mux = Muxer()
    stream = mux.tables() + mux.frame(IDR, 2000) + mux.audio()
    assert origin.metric("overlayd_stream_unusable_bytes_total") == {STREAM: 0}
    with udp_socket() as sock:
        for count in (1, 2):
            sock.sendto(rtp(bytes(988), type_=96), (LOOPBACK, broadcast.input_port))
            wait_until(lambda count=count: origin.stream(STREAM)["unusable_bytes"] > 900 * count, "the count")
        for packet in chunks(stream, 188):
            sock.sendto(rtp(packet, sources=1, padding=4), (LOOPBACK, broadcast.input_port))
    wait_until(lambda: broadcast.sinks["viewer"].data == stream, "the stream")
    state = origin.stream(STREAM)
    assert (state["input_bytes"], state["unusable_bytes"]) == (len(stream), 2000)
    assert origin.metric("overlayd_stream_unusable_bytes_total") == {STREAM: 2000}
    assert origin.log.count("input that cannot be used: RTP that holds no MPEG-TS") == 1
    command = [*overlayd_after(), "status", "--http", viewer.url]
    status = subprocess.run(command, capture_output=True, text=True, timeout=60).stdout
    assert "Unusable input of live at origin: 2,000 bytes, the latest" in status


def test_an_upload_of_timed_packets_from_an_encoder_that_restarts(broadcast):
    origin = broadcast.host("origin", publish={STREAM: {"format": "mpegts"}})
    broadcast.subscriber("viewer", Sink())
    mux = Muxer()
    stream = mux.tables() + mux.frame(IDR, 2000) + mux.audio()
    timed = b"".join(bytes(4) + packet for packet in chunks(stream, 188))
    assert origin.call("POST", f"/v1/publish/{STREAM}/data", timed + timed[:100] + timed)[0] == 200
    wait_until(lambda: broadcast.sinks["viewer"].data == 2 * stream, "both runs")
    assert origin.stream(STREAM)["unusable_cause"] == "a packet that was cut short"


@pytest.mark.mixed
@pytest.mark.parametrize("ages", ["new old new old", "old new old new"])
def test_video_passes_unchanged_between_releases(broadcast, daemons, programs, ages):
    mux = Muxer()
    # The frames share PES packets and transport packets.
    stream = mux.tables() + mux.frame(IDR + b"\xaa" * 3000 + P + b"\xaa" * 9 + P, 5000) + mux.audio()
    for place, age in enumerate(ages.split()):
        daemons.command = programs[age]
        if place:
            broadcast.subscriber(f"h{place}", Sink())
        else:
            broadcast.publisher({"format": "mpegts"})
    with udp_socket() as sock:
        for datagram in chunks(stream, 1316):
            sock.sendto(datagram, (LOOPBACK, broadcast.input_port))
    wait_until(lambda: all(sink.data == stream for sink in broadcast.sinks.values()), "the stream")
