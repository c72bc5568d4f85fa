"""A path that drops datagrams over 1,100 bytes without a word."""

import pytest

from overlayd.config.host.streams import MAX_STREAMS
from overlayd.config.names import MAX_NAME_BYTES
from overlayd.session.channel import MAX_DATAGRAM
from tests.streaming import Studio

LARGEST = 1100


def longest_name(start):
    return start.ljust(MAX_NAME_BYTES, "x")


@pytest.mark.parametrize("from_the_start", [True, False])
def test_data_shrinks_and_the_state_says_so(from_the_start):
    studio = Studio()
    studio.chain("a")
    studio.play(100, 1316)
    studio.run(0 if from_the_start else 1)
    studio.blocks = lambda _, __, datagram: len(datagram) > LARGEST
    studio.run(3)
    studio.finish()
    assert studio.numbers("a")[-200:] == list(range(len(studio.sent["live", 0])))[-200:]
    assert studio.has_all("a") == from_the_start
    assert studio.state("origin")["outbound"]["live/origin>a"]["datagram_size"] <= LARGEST


@pytest.mark.field
def test_control_datagrams_stay_small_with_the_most_flows_and_the_longest_names():
    studio, sizes = Studio(), set()
    studio.blocks = lambda _, __, datagram: sizes.add(len(datagram)) or len(datagram) > LARGEST
    origin, relay, leaf = hosts = [longest_name(name) for name in ("origin", "relay", "leaf")]
    streams = [longest_name(f"{number}-") for number in range(MAX_STREAMS)]
    for host in hosts:
        studio.start(host, uplink=1e8, max_children=1)
    for stream in streams:
        studio.publish(origin, stream)
        studio.subscribe(relay, stream)
        studio.subscribe(leaf, stream)
    studio.run_until(lambda: sum(rate > 0 for rate in studio.rates().values()) == 2 * MAX_STREAMS)
    studio.run(1)
    assert 0.9 * MAX_DATAGRAM < max(sizes) <= MAX_DATAGRAM
