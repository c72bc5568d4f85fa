"""ffmpeg's own stream, through two real relays."""

import subprocess

import pytest

from tests import media
from tests.processes import wait_until
from tests.traffic import LOOPBACK, Sink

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
