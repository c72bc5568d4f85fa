"""Topics on links that nobody has declared, in virtual time."""

import pytest

from overlayd.cli.explain.topics import topic_explanation, topic_lines
from overlayd.topics.status import topic_states
from tests.overviews import overview_of
from tests.topics.flooded import Flooded


def one_topic(*conditions, hosts="a", keys=None, **options):
    stage = Flooded(*conditions, **options)
    stage.offer("t", **keys or {})
    for host in hosts:
        stage.admit("t", host)
    return stage


@pytest.mark.parametrize(("round_trip", "loss"), [(0.001, 0), (0.001, 0.01), (0.15, 0), (0.15, 0.01)])
def test_a_topic_fills_a_narrow_path_with_a_short_queue(round_trip, loss):
    stage = one_topic(4e6, round_trip, loss)
    assert stage.flood(3).dropped < 0.1
    use = stage.flood(4)
    assert use.carried > 0.9 and use.queue < 0.02 and use.dropped < 0.01, use
    assert stage.has_delivered_all()


@pytest.mark.parametrize(("declared", "padding"), [(5000, 100), (50, 3000)])
def test_the_declared_size_does_not_matter(declared, padding):
    stage = one_topic(2e6, 0.02, keys={"message_size": declared})
    stage.flood(2, padding=padding)
    use = stage.flood(3, padding=padding)
    assert use.carried > 0.9 and use.queue < 0.02, use


@pytest.mark.parametrize("round_trip", [0.002, 0.15])
def test_topics_share_an_uplink_by_their_utilities(round_trip):
    stage = one_topic(4e6, round_trip)
    stage.offer("u", weight=3)
    stage.admit("u", "b")
    assert stage.flood(6).dropped < 0.1
    use = stage.flood(4)
    assert use.carried > 0.9 and use.rates[1] / use.rates[0] == pytest.approx(3, rel=0.2), use
    assert stage.has_delivered_all()


def test_a_topic_shares_an_uplink_with_a_stream_and_leaves_it_when_quiet():
    stage = one_topic(4e6, 0.02)
    studio = stage.overlay
    studio.publish("source", "live")
    studio.subscribe("b", "live")
    studio.play(500, host="source")

    def part_of_the_stream(topics):
        stage.flood(5, topics)
        before = studio.wire_bytes["source", "b"]
        stage.flood(3, topics)
        return 8 * (studio.wire_bytes["source", "b"] - before) / 3 / 4e6

    assert part_of_the_stream(["t"]) == pytest.approx(0.5, abs=0.1)
    assert part_of_the_stream([]) > 0.85


def test_a_narrow_host_slows_the_topic_and_is_named():
    stage = one_topic(2e6, 0.002, hosts="ab" + "b" * 12, narrow="a")
    stage.flood(4)
    limit = topic_states(stage.topics().allocation)["t"]["limit"]
    assert limit == {"kind": "link", "at": "path:source>a"}
    text = "\n".join(topic_lines(topic_explanation(overview_of(stage.network, "b"), "t")))
    assert "The path from source to a has" in text and "as measured" in text
    assert stage.has_delivered_all()


def test_an_estimate_below_the_min_rate_shuts_nobody_out_of_a_link_that_nobody_else_wants():
    stage = one_topic(2e6, 0.02, keys={"min_rate": 2000})
    stage.flood(2)
    assert stage.flood(2).carried > 0.9
    assert stage.has_delivered_all()


def test_a_quiet_topic_does_not_keep_a_low_estimate():
    stage = one_topic(4e6, 0.02)
    stage.flood(2)
    while len(stage.news[0]) < stage.sent["t"]:
        stage.flood(0.5, topics=())
    stage.flood(0.5, topics=())
    measurer = stage.overlay.hosts["source"].measurer
    measurer.estimators["path:source>a"].estimate.level = 0.03
    stage.flood(10, topics=())
    assert stage.flood(1).carried > 0.6


def test_a_quiet_topic_has_no_path_surveyed():
    stage = one_topic(100e6, 0.02)
    stage.flood(5, topics=())
    assert stage.wire.carried_bytes < 10_000


def test_a_host_that_cannot_measure_pays_for_the_uplink_that_others_measure():
    stage = one_topic(4e6, 0.02, hosts="ab", keys={"message_size": 1020})
    stage.do("b", lambda host: host.member.declare(measures_topics=False))
    stage.overlay.run(1)
    assert not stage.overlay.hosts["b"].measurer.monitors
    stage.flood(4)
    use = stage.flood(4)
    assert use.carried > 0.85 and use.queue < 0.03 and use.dropped < 0.01, use
    assert stage.has_delivered_all()
