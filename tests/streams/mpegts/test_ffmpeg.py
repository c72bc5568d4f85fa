"""Real encoders' output, thinned and then judged by a real decoder."""

from collections import Counter
from random import Random

import pytest

from overlayd.streams.data.mpegts import kinds
from tests import media
from tests.streams.mpegts.path import Timed, chunks, hop, publish, subscribe
from tests.streams.mpegts.remux import WAYS, remux

SECONDS = 12
HEVC = "libx265 -preset ultrafast -g 50 -x265-params log-level=none:pools=none"
# Without the tools that would let errors from before a refresh live on.
HEVC_REFRESH = (
    HEVC + ":intra-refresh=1:bframes=0:temporal-mvp=0:sao=0:no-deblock=1:ctu=16:constrained-intra=1"
)
ENCODERS = {
    "h264": "libx264",
    "h264-no-b": media.H264 + " -bf 0",
    "h264-open": media.H264 + " -x264-params open-gop=1",
    "hevc": HEVC,
    "mpeg2": "mpeg2video -g 12 -bf 2",
}


def assert_are_among(pictures: list[str], originals: list[str]) -> None:
    """All undamaged, and in order."""
    remaining = iter(originals)
    assert [picture for picture in pictures if picture not in remaining] == []


class Source:
    def __init__(self, name: str) -> None:
        self.name = name
        self.stream = media.clip(ENCODERS[name], SECONDS)
        self.rate = len(self.stream) / SECONDS
        self.units = publish(chunks(self.stream, 1472), 1472 / self.rate)
        self.audio = media.packets(self.stream)["audio"]
        self.pictures = media.pictures(self.stream)

    def check_video(self, out: bytes) -> int:
        """The number of pictures that decode exactly."""
        pictures = media.pictures(out)
        assert media.complaints(out) == ""
        assert_are_among(pictures, self.pictures)
        return len(pictures)


@pytest.fixture(params=ENCODERS, scope="module")
def source(request) -> Source:
    return Source(request.param)


def frames(units: Timed) -> Counter[str]:
    return Counter(kinds.label(kind) for _, (_, kind, _) in units if kind & kinds.START)


@pytest.mark.long
def test_enough_bandwidth_changes_nothing(source):
    assert frames(source.units).total() == SECONDS * media.FRAME_RATE
    assert frames(source.units)["essential"] == 0
    arrived = hop(hop(source.units, 1.5 * source.rate), 1.5 * source.rate)
    assert b"".join(subscribe(arrived)) == source.stream


@pytest.mark.parametrize("shares", [[0.5], [0.25], [0.5, 0.25]], ids=str)
@pytest.mark.long
def test_a_thinned_stream_decodes_with_all_its_audio(source, shares):
    arrived = source.units
    for share in shares:
        arrived = hop(arrived, share * source.rate)
    out = b"".join(subscribe(arrived))
    assert media.packets(out)["audio"] == source.audio
    shown = source.check_video(out)
    sent, kept = frames(source.units), frames(arrived)
    assert shown >= 0.1 * shares[-1] * sent.total()
    assert kept["disposable"] <= sent["disposable"] * kept["reference"] / sent["reference"]


def test_a_late_subscriber_gets_a_stream_that_decodes(source):
    if source.name == "h264":
        pytest.skip("the next key frame is further off than ffmpeg probes")
    assert source.check_video(b"".join(subscribe(source.units[len(source.units) // 4 :]))) >= 150


def timed(stream: bytes, seconds: int) -> tuple[Timed, float]:
    rate = len(stream) / seconds
    return publish(chunks(stream, 1316), 1316 / rate), rate


@pytest.mark.parametrize(
    "settings",
    [
        "",
        pytest.param(":b-adapt=0:keyint=24:weightp=2:ref=4", marks=pytest.mark.long),
        pytest.param(":b-adapt=0:keyint=24:cabac=0:slices=3", marks=pytest.mark.long),
        pytest.param(":keyint=23:interlaced=1:cqm=jvt:b-pyramid=strict", marks=pytest.mark.long),
    ],
)
def test_open_h264_groups_are_cut_without_complaint(settings):
    stream = media.clip(ENCODERS["h264-open"] + settings, SECONDS)
    units, rate = timed(stream, SECONDS)
    out = b"".join(subscribe(hop(units, rate / 2)))
    assert media.complaints(out) == ""
    assert_are_among(pictures := media.pictures(out), media.pictures(stream))
    assert len(pictures) == len(media.packets(out)["video"]) > 60


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    "name", ["h264-open", *(pytest.param(n, marks=pytest.mark.long) for n in ("hevc", "mpeg2"))]
)
def test_pictures_stay_whole_however_pes_packets_are_cut(name, way):
    aligned = media.clip(ENCODERS[name], SECONDS)
    stream = remux(aligned, way)
    units, rate = timed(stream, SECONDS)
    assert frames(units) == frames(timed(aligned, SECONDS)[0])
    assert b"".join(subscribe(units)) == stream
    out = b"".join(subscribe(hop(units, 0.7 * rate)))
    assert_are_among(pictures := media.pictures(out), media.pictures(aligned))
    assert 100 < len(pictures) < 280


@pytest.mark.long
@pytest.mark.parametrize("way", WAYS)
def test_frames_smaller_than_a_packet_reach_a_late_subscriber(way):
    aligned = media.clip(media.H264 + " -crf 51 -vf scale=32:32", SECONDS)
    units, _ = timed(remux(aligned, way), SECONDS)
    out = b"".join(subscribe(units[len(units) // 4 :]))
    assert media.video_errors(out) == ""
    assert media.pictures(out) == media.pictures(aligned)[100:]


@pytest.mark.long
@pytest.mark.parametrize("way", [None, "spilled", "fixed-size"])
def test_no_loss_damages_a_picture(source, way):
    units, _ = timed(remux(source.stream, way) if way else source.stream, SECONDS)
    draw = Random(1)
    lost = {
        start + n for start in draw.sample(range(100, len(units)), 4) for n in range(draw.choice([1, 3, 90]))
    }
    out = b"".join(subscribe([unit for place, unit in enumerate(units) if place not in lost]))
    assert media.video_errors(out) == ""
    assert_are_among(pictures := media.pictures(out), source.pictures)
    assert len(pictures) >= 40


REFRESHES = {
    "hevc": HEVC_REFRESH,
    "hevc-without-banner": HEVC_REFRESH + ":info=0",
    "hevc-with-parameter-sets-only-once": HEVC_REFRESH + " -flags +global_header",
    "h264": media.H264 + " -intra-refresh 1 -bf 0",
}


@pytest.mark.parametrize("trouble", ["late", "loss"])
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.long] * (n != "hevc")) for n in REFRESHES]
)
def test_intra_refresh_brings_the_picture_back(name, trouble):
    stream = media.clip(REFRESHES[name].replace("-g 50", "-g 25"), 6)
    units, _ = timed(stream, 6)
    at = [place for place, (_, (_, kind, _)) in enumerate(units) if kind & kinds.START][40]
    out = b"".join(subscribe((units[:at] if trouble == "loss" else []) + units[at + 1 :]))
    assert len(media.packets(out)["video"]) >= 150 - 25 - (40 if trouble == "late" else 0)
    assert media.pictures(out)[-40:] == media.pictures(stream)[-40:]
