"""An overlay's life when its hosts are up to 600 ms apart."""

import pytest

from overlayd.cluster.planner import CoordinatorConfig
from overlayd.config.host.mesh_streams import DEFAULT_MESH_LATENCY
from overlayd.sim.network import Conditions
from tests.consumers import connect, offer, publish
from tests.meshes.swarm import MemoryDisk, MemoryOrigin, layout_of
from tests.simulated import COORDINATOR
from tests.streaming import Studio

FAR = 0.6
seeds = pytest.mark.parametrize("seed", range(3))


class Distant(Studio):
    """Notes who is ever called silent, and whether anybody comes to use TCP."""

    def __init__(self, seed=0, round_trip=FAR, loss=0.01, near=()):
        self.silent, self.over_tcp = set(), set()
        super().__init__(Conditions(round_trip / 2, 0.002, loss), seed, CoordinatorConfig(discover="off"))
        self.network.latency_between = lambda *pair: 0.005 if set(pair) <= set(near) else round_trip / 2
        self.network.observer = self._look

    def _look(self):
        for host in self.hosts.values():
            for peer in host.exchange.peers.values():
                if peer.silent:
                    self.silent.add(peer.name)
                if peer.address and peer.address.tcp:
                    self.over_tcp.add(peer.name)

    def latencies(self, sender="origin", receiver="a"):
        flow = f"live/{sender}>{receiver}"
        ends = [self.hosts[name].parts["streams"].carried["live"] for name in (sender, receiver)]
        return ends[0].outgoing[flow].backlog.latency, ends[1].feed.flows[flow].latency


@seeds
def test_hosts_join_and_relay_with_nobody_silent_and_nothing_lost(seed):
    studio = Distant(seed)
    studio.chain("a", "b", "c", downlink=2e6)
    studio.run(5)
    studio.play(50)
    studio.run(40)
    studio.finish(5)
    assert studio.has_all("c")
    assert studio.silent == studio.over_tcp == set()


@seeds
def test_a_subscriber_near_the_coordinator_takes_a_far_parent_at_its_first_survey(seed):
    studio = Distant(seed, near=(COORDINATOR, "b"))
    studio.chain("a")
    studio.start("b")
    studio.subscribe("b", "live")
    assert studio.run_until(lambda: "b" in studio.parents("live")) < 5
    assert studio.parents("live")["b"] == "a"


@seeds
def test_a_far_newcomer_takes_a_parent_at_its_first_survey(seed):
    studio = Distant(seed)
    studio.chain("a", "b")
    assert studio.parents("live") == {"a": "origin", "b": "a"}


@seeds
def test_a_relay_hands_over_without_loss(seed):
    studio = Distant(seed)
    studio.chain("a", "b", "c")
    studio.run(3)
    studio.play(50)
    studio.run(5)
    studio.network.act("b", lambda host: host.parts["streams"].unsubscribe("live"))
    assert studio.run_until(lambda: studio.parents("live").get("c") not in (None, "b")) < 12
    studio.run(5)
    studio.finish(5)
    assert studio.has_all("c")
    assert studio.silent == set()


@seeds
def test_only_the_host_that_crashed_is_dropped(seed):
    studio = Distant(seed)
    studio.chain("a", "b")
    studio.play(50)
    studio.run(5)
    studio.network.crash("a")
    assert studio.run_until(lambda: studio.parents("live").get("b") == "origin") < 12
    studio.run(3)
    studio.finish(5)
    assert studio.numbers("b")[-50:] == list(range(len(studio.sent["live", 0])))[-50:]
    assert studio.silent == {"a"}


@seeds
@pytest.mark.parametrize("has_snapshot", [False, True])
def test_a_coordinators_restart_leaves_the_stream_alone(seed, has_snapshot):
    studio = Distant(seed)
    studio.chain("a", "b")
    studio.run(3)
    studio.play(50)
    studio.run(3)
    snapshot = studio.coordinator.snapshot() if has_snapshot else None
    studio.network.crash(COORDINATOR)
    studio.start(COORDINATOR, coordinator_config=CoordinatorConfig(discover="off", snapshot=snapshot))
    studio.run(20)
    studio.finish(5)
    assert studio.has_all("b")
    assert studio.over_tcp == set()


@seeds
def test_status_shows_every_host_as_up(seed):
    studio = Distant(seed)
    studio.chain("a", "b")
    reporter = studio.hosts["b"].status_reporter
    for _ in range(20):
        reporter.overview = None
        studio.network.act("b", lambda _: reporter.ask())
        studio.run_until(lambda: reporter.overview, 4)
        assert set(reporter.overview.hosts.values()) == {"up"}


@seeds
def test_no_lease_lapses_behind_a_long_queue(seed):
    studio = Distant(seed, round_trip=FAR + 0.3, loss=0.02)
    studio.publisher(uplink=4e6)
    studio.saturate("origin", "live")
    studio.subscriber("a", downlink=2e6)
    studio.run(10)
    for _ in range(1200):
        studio.run(0.25)
        assert studio.rates()["live/origin>a"] > 1.9e6
    assert studio.silent == set()


@seeds
def test_a_topic_delivers_every_message(seed):
    studio = Distant(seed)
    source, desk = studio.start("source"), studio.start("desk")
    studio.network.act("source", lambda host: offer(host, {"trades": {}}))
    studio.run_until(lambda: desk.parts["topics"].sources.find("trades"))
    readers, news = [], []
    studio.network.act("desk", lambda host: readers.append(connect(host, "trades")))
    assert studio.run_until(lambda: news.extend(readers[0].news()) or "admitted" in news) < 8
    for number in range(500):
        studio.network.act(source.name, lambda host, n=number: publish(host, "trades", [n]))
        # A quiet topic's rate takes a few round trips to rise, and until then its source may refuse.
        studio.run(0.05 if number < 100 else 0.02)
    studio.run(6)
    assert readers[0].news() == list(range(500))
    assert studio.silent == set()


@seeds
def test_a_file_reaches_everyone_with_little_sent_twice(seed):
    studio, content = Distant(seed), bytes(range(256)) * 16_000
    disks = {name: MemoryDisk() for name in "abc"}
    studio.start("origin", uplink=4e6)
    for name, disk in disks.items():
        studio.start(name, uplink=4e6)
        studio.network.act(name, lambda host, disk=disk: host.parts["meshes"].transfers.accept(disk.open))
    studio.run(4)

    def send(host):
        host.parts["meshes"].allocation.offer("files")
        host.parts["meshes"].transfers.send("files", layout_of(content), MemoryOrigin(content))

    studio.network.act("origin", send)
    took = studio.run_until(lambda: all(disk.result == content for disk in disks.values()))
    assert took < 18
    assert sum(studio.wire_bytes.values()) < 1.25 * 3 * len(content)
    assert studio.silent == set()


@seeds
def test_a_stream_on_a_mesh_arrives_whole(seed):
    studio, outputs = Distant(seed), {name: [] for name in "abc"}
    studio.start("origin", uplink=2e6)
    for name in outputs:
        studio.start(name, uplink=2e6)
        studio.network.act(name, lambda host: host.parts["meshes"].transfers.listen("radio"))
    studio.run(4)
    transfers = studio.hosts["origin"].parts["meshes"].transfers
    studio.network.act("origin", lambda host: host.parts["meshes"].allocation.offer("radio", rate=1.0))
    studio.network.act("origin", lambda _: transfers.cast("radio", DEFAULT_MESH_LATENCY))
    studio.run(10)
    datagrams = [b"%1000d" % number for number in range(1500)]
    for datagram in datagrams:
        studio.network.act("origin", lambda _, datagram=datagram: transfers.feed("radio", [datagram]))
        studio.run(0.01)
    studio.run(5)
    for name, output in outputs.items():
        for _, arrived in studio.hosts[name].parts["meshes"].transfers.deliveries:
            output += arrived
        assert len(output) == len(datagrams)


@pytest.mark.parametrize("round_trip", [0.2, FAR])
def test_near_and_far_subscribers_get_the_same_rate(round_trip):
    studio = Distant(0, round_trip, near=(COORDINATOR, "origin", "near"))
    studio.publisher(uplink=4e6)
    studio.play(500, 1200)
    for name in ("near", "far"):
        studio.subscriber(name, max_children=0)
    studio.run(6)
    before = studio.wire_bytes.copy()
    studio.run(5)
    rates = [8 * (studio.wire_bytes - before)["origin", name] / 5 for name in ("near", "far")]
    assert rates == pytest.approx([2e6, 2e6], rel=0.03)


@pytest.mark.parametrize(
    ("round_trip", "publication", "latency"),
    [
        (0.02, {}, 0.3),
        (0.2, {}, 0.8),
        (FAR, {}, 2.4),
        (0.2, {"format": "mpegts"}, 2.0),
        (FAR, {"latency": 0.3}, 0.3),
    ],
)
def test_only_a_latency_that_was_not_named_follows_the_round_trip(round_trip, publication, latency):
    studio = Distant(0, round_trip)
    studio.chain("a", publication=publication)
    studio.play(10)
    studio.run(3)
    assert studio.latencies() == pytest.approx((latency, latency), rel=0.03)


def test_each_hop_has_a_latency_of_its_own():
    studio = Distant(near=(COORDINATOR, "origin", "a"))
    studio.chain("a", "b")
    studio.play(10)
    studio.run(3)
    assert studio.latencies() == (0.3, 0.3)
    assert studio.latencies("a", "b") == pytest.approx((2.4, 2.4), rel=0.03)
