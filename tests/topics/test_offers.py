"""Topics that hosts offer, with unlimited demand, in virtual time."""

import pytest

from overlayd.cluster.snapshot import SNAPSHOT
from overlayd.config.utility import Utility
from overlayd.topics.planner.plan import wire_megabits
from overlayd.wire.topics import ClassOffer, TopicOffer
from tests.simulated import Overlay

CLASSES = {"gold": ClassOffer(Utility(weight=50), 1.0, b"\xff\x00"), "free": ClassOffer(Utility(), 1.0)}
OFFER = TopicOffer(10.0, 200.0, 500, 1.0, CLASSES, b"\xfe")


class Stage:
    def __init__(self, uplink=None):
        self.overlay = Overlay()
        self.source = self.overlay.start("source", uplink=uplink).parts["topics"].allocation
        self.a, self.b = (self.overlay.start(name).parts["topics"].allocation for name in "ab")
        self.do("source", "offer", "news", OFFER)
        self.overlay.run_until(lambda: all("news" in t.catalog() for t in (self.source, self.a, self.b)))

    def do(self, host, method, *arguments):
        results = []
        self.overlay.network.act(
            host, lambda h: results.append(getattr(h.parts["topics"].allocation, method)(*arguments))
        )
        return results[0]


def test_the_low_class_is_shed_and_returns_when_there_is_room():
    stage = Stage()
    stage.do("a", "set_cpu", 1000.0)
    stage.do("a", "set_consumers", "news", "free", 60)
    stage.do("a", "set_consumers", "news", "gold", 60)
    stage.overlay.run(3)
    assert (stage.a.admitted("news", "gold"), stage.a.admitted("news", "free")) == (60, 0)
    assert stage.source.rate("news") == pytest.approx(1000 / 61, rel=0.001)
    stage.do("a", "set_consumers", "news", "gold", 0)
    stage.overlay.run(3)
    assert stage.a.admitted("news", "free") == 60
    stage.do("a", "set_consumers", "news", "free", 0)
    stage.overlay.run(0.5)
    assert stage.source.rate("news") == 0


def test_branches_share_the_uplink():
    stage = Stage(uplink=1e6)
    for host in "ab":
        stage.do(host, "set_consumers", "news", "gold", 1)
    stage.overlay.run(3)
    assert stage.source.rate("news") == pytest.approx(0.5 / wire_megabits(500), rel=0.01)
    stage.do("b", "set_consumers", "news", "gold", 0)
    stage.overlay.run(2)
    assert stage.source.rate("news") == pytest.approx(1 / wire_megabits(500), rel=0.01)


def test_a_taken_name_is_refused_until_it_is_withdrawn():
    stage = Stage()
    stage.do("a", "offer", "news", OFFER)
    stage.overlay.run(0.5)
    assert stage.a.refusal("news") == "host 'source' offers it already"
    assert stage.b.catalog()["news"].classes == CLASSES
    saved = SNAPSHOT.validate_json(SNAPSHOT.dump_json(stage.overlay.coordinator.snapshot()))
    assert (saved.topics, saved.members["a"].profile.topics) == ({"news": "source"}, {"news": OFFER})
    stage.do("source", "withdraw", "news")
    stage.overlay.run(0.5)
    assert (stage.a.refusal("news"), stage.b.catalog()["news"].source) == (None, "a")
