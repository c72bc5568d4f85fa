"""A topic's messages between simulated hosts: each is delivered or counted, and rates follow demand."""

import pytest

from overlayd.cluster.planner import CoordinatorConfig
from overlayd.config.host.topics import MAX_MESSAGE_BYTES
from overlayd.sim.fabric import Fabric, Wire
from overlayd.sim.network import Conditions
from overlayd.topics.data import replay
from overlayd.topics.data.sequencing import parse_position
from overlayd.topics.pricing.allocation import NO_ROOM
from tests.consumers import connect, disconnect, offer, publish
from tests.simulated import Overlay
from tests.soak.unsteady import Unsteady

SURE = {"classes": {"sure": {"delivery": "acknowledged"}, "plain": {}}}


class Stage:
    """The topic `t`, from `source` to the hosts `a` and `b`."""

    def __init__(self, topic=SURE, conditions=None, uplink=None, cpu=None, discover="off"):
        self.overlay = Overlay(conditions, coordinator_config=CoordinatorConfig(discover=discover))
        self.sent, self._cpu = 0, cpu
        self.network = self.overlay.network
        self.overlay.start("source", uplink=uplink)
        self.do("source", offer, {"t": topic})
        for name in "ab":
            self.start(name)

    def start(self, name):
        host = self.overlay.start(name)
        self.do(name, offer, {}, self._cpu)
        self.overlay.run_until(lambda: host.parts["topics"].sources.find("t"))

    def do(self, name, action, /, *arguments, **options):
        results = []
        self.network.act(name, lambda host: results.append(action(host, *arguments, **options)))
        return results[0]

    def admit(self, host, class_name, **options):
        reader = self.do(host, connect, "t", class_name, **options)
        self.overlay.run_until(lambda: reader.connection.told is None)
        return reader

    def publish(self, count, padding=0, wait=5.0):
        submission = self.do("source", publish, "t", range(self.sent, self.sent + count), padding, wait)
        self.overlay.run_until(lambda: submission.is_decided)
        self.sent += submission.accepted
        return submission.accepted

    def trickle(self, per_second, seconds):
        for _ in range(round(per_second * seconds)):
            self.do("source", publish, "t", [self.sent])
            self.sent += 1
            self.overlay.run(1 / per_second)

    @property
    def source(self):
        return self.overlay.hosts["source"].parts["topics"].sources.sources["t"]

    @property
    def rate(self):
        return self.overlay.hosts["source"].parts["topics"].allocation.rate("t")


def told(reader):
    return [item for item in reader.news() if item not in ("admitted", "waiting")]


def test_messages_of_any_size_arrive_in_order_despite_loss():
    stage = Stage(conditions=Conditions(jitter=0.005, loss=0.05, duplication=0.02))
    readers = [stage.admit(host, "plain") for host in ("source", "a")]
    for number in range(300):
        assert stage.publish(1, MAX_MESSAGE_BYTES - 20 if number % 100 == 99 else 200) == 1
        stage.overlay.run(0.005)
    stage.overlay.run(5)
    assert [told(reader) for reader in readers] == [list(range(300))] * 2
    assert not stage.overlay.hosts["b"].parts["topics"].feeds.receivers


@pytest.mark.parametrize("class_name", ["sure", "plain"])
def test_the_last_messages_arrive_though_their_datagrams_are_lost_for_longer_than_repairs_wait(class_name):
    stage = Stage()
    reader = stage.admit("a", class_name)
    stage.network.filter = lambda _, __, datagram: len(datagram) < 500
    stage.publish(40, padding=600)
    stage.overlay.run(7)
    stage.network.filter = None
    stage.overlay.run(4)
    assert told(reader) == list(range(40))


@pytest.mark.parametrize("pause", [0.3, 1.5, 8.0])
def test_a_host_that_pauses_gets_all_for_an_acknowledged_class_and_a_count_for_the_others(pause):
    stage = Stage()
    stage.admit("b", "plain")
    sure, plain = stage.admit("a", "sure", name="desk"), stage.admit("a", "plain")
    host = stage.network.hosts["a"] = Unsteady(stage.network.hosts["a"], 1, stage.network.now, lambda _: None)
    stage.trickle(50, 0.5)
    host.is_frozen = True
    stage.trickle(50, pause)
    host.is_frozen = False
    stage.network.act("a", Unsteady.read_backlog)
    stage.overlay.run(3)
    assert NO_ROOM.encode() not in b"".join(sure.writes + plain.writes)
    assert told(sure) == list(range(stage.sent))
    counts = [1 if type(item) is int else int(item.removeprefix("missed ")) for item in told(plain)]
    assert sum(counts) == stage.sent


@pytest.mark.parametrize(("away", "news"), [(3, list(range(6, 20))), (40, ["missed 14"])])
def test_a_name_outlasts_its_host(away, news):
    stage = Stage()
    stage.admit("b", "plain")
    reader = stage.admit("a", "sure", name="desk")
    stage.publish(10)
    stage.overlay.run(0.1)
    reader.consumer.acknowledge(
        parse_position([e for e in reader.events() if e["type"] == "message"][5]["id"])
    )
    stage.overlay.run(1)
    stage.network.crash("a")
    stage.publish(10)
    stage.overlay.run(away)
    stage.start("a")
    newcomer, reader = stage.admit("a", "sure", name="other"), stage.admit("a", "sure", name="desk")
    stage.overlay.run(1)
    assert (told(reader), told(newcomer)) == (news, [])


def test_a_backlog_gets_through_a_narrow_link_that_is_neither_declared_nor_measured():
    stage = Stage({"max_rate": 100_000, **SURE})
    stage.network.fabric = Fabric({"narrow": (wire := Wire(8e6))}, {("source", "a"): ["narrow"]})
    reader = stage.admit("a", "sure")
    stage.overlay.run(1)
    for _ in range(4):
        assert stage.publish(1500, padding=600) == 1500
    news = []
    stage.overlay.run_until(lambda: news.extend(told(reader)) or len(news) >= 6000)
    assert news == list(range(6000))
    assert wire.dropped_bytes < 0.15 * wire.carried_bytes
    assert wire.carried_bytes * 8 / stage.network.now > 0.5 * wire.capacity


def test_a_long_path_that_loses_a_little_at_random_carries_the_whole_rate():
    stage = Stage({"max_rate": 2000, **SURE}, Conditions(latency=0.075, loss=0.02), discover="streams")
    stage.admit("a", "sure")
    stage.publish(10_000, wait=10)
    assert stage.publish(10_000, wait=4) > 0.8 * 8000


def test_a_name_that_has_left_begins_anew():
    stage = Stage()
    stage.admit("b", "plain")
    reader = stage.admit("a", "sure", name="desk")
    stage.publish(3)
    reader.connection.is_last = True
    stage.do("a", disconnect, reader)
    stage.publish(3)
    reader = stage.admit("a", "sure", name="desk")
    stage.publish(1)
    stage.overlay.run(1)
    assert told(reader) == [6]


@pytest.mark.parametrize("host", ["source", "a"])
def test_a_full_log_pushes_the_producer_back_until_the_consumer_reads(monkeypatch, host):
    monkeypatch.setattr(replay, "MAX_LOG_BYTES", 100_000)
    stage = Stage()
    reader = stage.admit(host, "sure")
    reader.is_stuck = True
    assert 50 < stage.publish(900, padding=1000, wait=3) < 200
    assert (
        stage.source.why_held() == f"acknowledged consumers of topic 't' at host '{host}' are too far behind"
    )
    reader.is_stuck = False
    assert stage.publish(900, padding=1000) == 900
    stage.overlay.run(1)
    assert told(reader) == list(range(stage.sent))


def test_a_name_that_goes_back_before_its_acknowledgement_is_kept_what_it_asked_for(monkeypatch):
    monkeypatch.setattr(replay, "MAX_LOG_BYTES", 100_000)
    stage = Stage()
    reader, start = stage.admit("source", "sure", name="desk"), stage.source.last
    stage.publish(50, padding=1000)
    stage.overlay.run(0.1)
    reader.consumer.acknowledge(stage.source.last)
    stage.do("source", disconnect, reader)

    def come_back(host):
        reader = connect(host, "t", "sure", name="desk", after=start)
        reader.is_stuck = True
        return reader

    reader = stage.do("source", come_back)
    stage.overlay.run(1)
    stage.publish(200, padding=1000, wait=1)
    reader.is_stuck = False
    stage.overlay.run(1)
    assert told(reader) == list(range(stage.sent))


def test_a_name_that_has_acknowledged_what_its_filter_passed_over_holds_and_misses_nothing(monkeypatch):
    monkeypatch.setattr(replay, "MAX_LOG_BYTES", 100_000)
    stage = Stage()
    reader = stage.admit("a", "sure", name="desk", wanted="n > 902")
    stage.publish(3)
    stage.overlay.run(0.1)
    reader.consumer.acknowledge(stage.source.last)
    assert stage.publish(900, padding=1000, wait=20) == 900
    stage.overlay.run(1)
    stage.do("a", disconnect, reader)
    reader = stage.admit("a", "sure", name="desk", wanted="n > 902")
    stage.publish(1)
    stage.overlay.run(1)
    assert told(reader) == [903]


def test_a_host_that_is_gone_holds_the_producer_back_for_the_retention_only(monkeypatch):
    monkeypatch.setattr(replay, "MAX_LOG_BYTES", 100_000)
    stage = Stage({"classes": {"sure": {"delivery": "acknowledged", "retention": 6}}})
    stage.admit("b", "sure")
    stage.admit("a", "sure", name="desk")
    stage.overlay.run(1)
    stage.network.crash("a")
    assert stage.publish(900, padding=1000, wait=4) < 200
    stage.overlay.run(2.5)
    assert stage.publish(900, padding=1000, wait=3) == 900


def test_a_consumer_without_acknowledged_delivery_holds_nobody_back(monkeypatch):
    monkeypatch.setattr(replay, "MAX_LOG_BYTES", 500_000)
    stage = Stage()
    reader = stage.admit("a", "plain")
    reader.is_stuck = True
    assert stage.publish(900, padding=1000, wait=2) == 900
    stage.overlay.run(6)
    reader.is_stuck = False
    stage.overlay.run(0.1)
    assert told(reader) == ["missed 900"]


def test_messages_larger_than_declared_are_pushed_back_on_and_fill_the_link():
    stage = Stage({"max_rate": 200, "message_size": 500}, uplink=1e6)
    readers = [stage.admit(host, "default") for host in "ab"]
    stage.publish(200, padding=5000, wait=2)
    before = stage.network.sent_bytes
    assert stage.publish(200, padding=5000, wait=4) < 60
    assert 0.85e6 < (stage.network.sent_bytes - before) * 8 / 4 < 1.05e6
    assert "message_size" in stage.source.why_held()
    stage.overlay.run(3)
    assert [told(reader) for reader in readers] == [list(range(stage.sent))] * 2


def test_a_quiet_topic_leaves_the_link_to_others_and_takes_its_share_when_it_wakes():
    stage = Stage({"min_rate": 100, "max_rate": 100_000}, uplink=2e6)
    stage.overlay.publish("source", "live")
    stage.overlay.saturate("source", "live")
    stage.overlay.subscribe("b", "live")
    stage.admit("a", "default")
    stage.overlay.run(3)
    assert sum(stage.overlay.rates().values()) > 0.98 * 2e6
    stage.publish(3000, padding=180, wait=2)
    assert sum(stage.overlay.rates().values()) == pytest.approx(1e6, rel=0.05)
    stage.overlay.run(5)
    assert sum(stage.overlay.rates().values()) > 0.98 * 2e6


@pytest.mark.parametrize("min_rate", [0, 100])
def test_a_slow_topic_has_room_for_a_class_that_a_busy_one_sheds(min_rate):
    classes = {"gold": {"utility": {"weight": 100}}, "bronze": {"cost": 2}}
    stage = Stage({"min_rate": min_rate, "classes": classes}, cpu=100)
    gold, bronze = stage.admit("a", "gold"), stage.admit("a", "bronze")
    stage.trickle(20, 6)
    stage.overlay.run(0.1)
    assert told(gold) == told(bronze) == list(range(120))
    assert 20 < stage.rate < 34
    stage.publish(1000, wait=4)
    assert (bronze.connection.told, stage.rate) == (NO_ROOM, pytest.approx(100, rel=0.01))


def test_no_gold_consumer_is_shed_while_a_topic_wakes_and_fills_the_cpu():
    stage = Stage({"classes": {"gold": {"utility": {"weight": 100}}, "bronze": {}}}, cpu=2000)
    readers = {name: [stage.do("a", connect, "t", name) for _ in range(20)] for name in ("gold", "bronze")}
    stage.overlay.run(2)
    for _ in range(2):
        stage.publish(1000, wait=3)
        assert stage.rate == pytest.approx(100, rel=0.01)
        stage.overlay.run(8)
    assert all(told(reader) == list(range(stage.sent)) for reader in readers["gold"])
    assert not any(reader.connection.told for reader in readers["bronze"])


def test_a_first_burst_sheds_nobody_for_whom_there_is_room():
    stage = Stage({"classes": {"gold": {"utility": {"weight": 100}}, "bronze": {"cost": 2}}}, cpu=160)
    _, bronze = stage.admit("a", "gold"), stage.admit("a", "bronze")
    stage.overlay.run(2)
    for _ in range(4):
        stage.overlay.run(1 - stage.overlay.run_until(lambda: stage.publish(20)))
    assert told(bronze) == list(range(80))


def test_a_burst_once_a_second_need_not_wait():
    stage = Stage({}, cpu=1e6)
    stage.admit("a", "default")
    for second in range(8):
        assert stage.publish(50, wait=0 if second > 1 else 1) == 50
        stage.overlay.run(1)
    assert stage.rate < 130


def test_a_class_with_a_log_utility_is_admitted_to_a_quiet_topic_of_large_messages():
    stage = Stage({"message_size": 60_000, "classes": {"all": {"utility": {"kind": "log"}}}}, cpu=1000)
    reader = stage.admit("a", "all")
    stage.overlay.run(3)
    assert reader.connection.told is None and stage.rate < 3


@pytest.mark.parametrize("discover", ["off", "streams"])
def test_a_topic_that_uses_nothing_scarce_keeps_its_whole_rate(discover):
    stage = Stage({}, discover=discover)
    stage.admit("a", "default")
    stage.overlay.run(3)
    assert (stage.rate, stage.publish(50, wait=0)) == (1000, 50)
