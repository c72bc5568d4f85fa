"""Real encoders' output, thinned and then judged by a real decoder."""

from collections import Counter

import pytest

from overlayd.relay.mpegts import kinds
from tests import media
from tests.relay.mpegts.path import Timed, chunks, hop, publish, subscribe

SECONDS = 12
ENCODERS = {
    "h264": "libx264",
    "h264-no-b": media.H264 + " -bf 0",
    "h264-open": media.H264 + " -x264-params open-gop=1",
    "hevc": "libx265 -preset ultrafast -g 50 -x265-params log-level=none:pools=none",
    "mpeg2": "mpeg2video -g 12 -bf 2",
}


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
        exact = [picture for picture in pictures if picture in self.pictures]
        # Open H.264 groups fall short of this; see the last test.
        if self.name != "h264-open":
            assert media.complaints(out) == ""
            assert exact == pictures
        return len(exact)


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


@pytest.mark.xfail(reason="frame numbers, picture order and reference marking run on across open groups")
def test_open_h264_groups_are_cut_without_complaint():
    stream = media.clip(ENCODERS["h264-open"], SECONDS)
    rate = len(stream) / SECONDS
    arrived = hop(publish(chunks(stream, 1316), 1316 / rate), rate / 2)
    assert media.complaints(b"".join(subscribe(arrived))) == ""
