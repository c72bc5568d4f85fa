"""Clips made by ffmpeg, and its verdict on what is left of them. Tests that use these skip without it."""

import json
import shutil
import subprocess
from functools import cache
from typing import NamedTuple

import pytest

FRAME_RATE = 25
H264 = "libx264 -preset veryfast -g 50"


class Packet(NamedTuple):
    """One coded frame of audio or video."""

    pts: int | None
    checksum: str


def _run(program: str, arguments: str, stream: bytes = b"") -> subprocess.CompletedProcess[bytes]:
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    return subprocess.run([program, *arguments.split()], input=stream, capture_output=True, timeout=60)


@cache
def _encoders() -> list[str]:
    return _run("ffmpeg", "-v error -encoders").stdout.decode().split()


@cache
def clip(video: str = H264, seconds: int = 12, kbit_per_second: int = 600) -> bytes:
    """A transport stream with 32 kbit/s of AAC. `video` is an encoder followed by its options."""
    if (encoder := video.split()[0]) not in _encoders():
        pytest.skip(f"ffmpeg has no {encoder}")
    rate = f"{kbit_per_second}k"
    done = _run(
        "ffmpeg",
        f"-v error -f lavfi -i testsrc2=s=160x96:r={FRAME_RATE},noise=alls=12:allf=t"
        f" -f lavfi -i sine=r=16000 -t {seconds} -pix_fmt yuv420p -threads 1"
        f" -b:v {rate} -maxrate {rate} -bufsize {kbit_per_second // 2}k -c:v {video}"
        " -c:a aac -b:a 32k -f mpegts -",
    )
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


def complaints(stream: bytes) -> str:
    """What ffmpeg has to say while it decodes the stream: nothing, if all is well."""
    done = _run("ffmpeg", "-v warning -xerror -f mpegts -i - -f null -", stream)
    return done.stderr.decode() or (f"exit status {done.returncode}" if done.returncode else "")


def video_errors(stream: bytes) -> str:
    """Only those of the decoder, which has nothing to say about missing timestamps or lost audio."""
    return _run("ffmpeg", "-v error -threads 1 -f mpegts -i - -an -f framecrc -", stream).stderr.decode()


def packets(stream: bytes) -> dict[str, list[Packet]]:
    """The coded frames under "audio" and "video"."""
    entries = "-show_entries packet=codec_type,pts,data_hash -show_data_hash CRC32"
    done = _run("ffprobe", f"-v error {entries} -of json -f mpegts -", stream)
    found: dict[str, list[Packet]] = {"audio": [], "video": []}
    for packet in json.loads(done.stdout).get("packets", []):
        found[packet["codec_type"]].append(Packet(packet.get("pts"), packet["data_hash"]))
    return found


def pictures(stream: bytes) -> list[str]:
    """A checksum of each decoded picture. Equal ones show that no reference was missing."""
    done = _run("ffmpeg", "-v error -f mpegts -i - -an -fps_mode passthrough -f framecrc -", stream)
    return [line.split()[5] for line in done.stdout.decode().splitlines() if not line.startswith("#")]
