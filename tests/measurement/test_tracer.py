"""Hosts trace their paths through simulated routers."""

from itertools import pairwise
from random import Random

import pytest

from overlayd.cluster.planner import CoordinatorConfig
from overlayd.cluster.snapshot import SNAPSHOT
from overlayd.measurement.routes.hop import Hop
from overlayd.measurement.routes.tracer import PROBE_GAP
from overlayd.sim.network import Conditions, address_of
from overlayd.sim.routers import Router
from tests.simulated import COORDINATOR, Overlay


def chain(*numbers, **options):
    """0 is a silent router."""
    return [Router(f"192.0.2.{number}" if number else None, **options) for number in numbers]


class Traced(Overlay):
    """`source` sends a stream straight to each receiver, along the paths given for it."""

    def __init__(self, conditions=None, source="source", tcp=False, **paths):
        super().__init__(
            conditions, coordinator_config=CoordinatorConfig(discover="streams", trees_by_rate=False)
        )
        self.source = source
        self.network.routing = {(source, name): routes for name, routes in paths.items()}
        self.probes, self.reports = [], []
        if source != COORDINATOR:
            self.start(source, max_children=len(paths), tcp=tcp)
        self._record(self.hosts[source].tracer)
        self.publish(source, "live")
        for name in paths:
            self.start(name, max_children=0, tcp=tcp)
            self.subscribe(name, "live")
        self.run_until(lambda: len(self.parents("live")) == len(paths))

    def _record(self, tracer):
        send, tell = self.network._probe, tracer._tell
        self.network._probe = lambda *sent: (self.probes.append((self.network.now, sent[1])), send(*sent))
        tracer._tell = lambda route: (self.reports.append(route), tell(route))

    def reroute(self, receiver, *paths):
        self.network.routing[self.source, receiver] = paths

    def hops(self, receiver="a"):
        """The last number of each address; None before the first trace has ended."""
        hops = self.hosts[self.source].tracer.hops().get(f"live/{self.source}>{receiver}")
        return hops and [[int(address.rpartition(".")[2]) for address in hop] for hop in hops]

    def found(self):
        return {flow.receiver: flow.found for flow in self.coordinator.layout.flows.values() if flow.found}

    def rejections(self):
        return sum(host.exchange.rejected.total() for host in self.hosts.values())


def forked(**options):
    """The paths to a and b share router 2, and that to c only the first."""
    first, second = chain(1, 2)
    paths = {"a": [[first, second, *chain(3)]], "b": [[first, second, *chain(4)]], "c": [[first, *chain(5)]]}
    return Traced(**paths, **options)


SHARED = {"a": ("hop:192.0.2.1", "hop:192.0.2.2"), "b": ("hop:192.0.2.1", "hop:192.0.2.2")}
SHARED["c"] = ("hop:192.0.2.1",)


def test_a_short_path_is_traced_within_a_second_and_the_peer_rejects_nothing():
    overlay = Traced(a=[chain(1, 2, 0, 4, 5)])
    assert overlay.run_until(overlay.hops) < 1
    assert overlay.hops() == [[1], [2], [], [4], [5]]
    assert max(probe.hop_limit for _, probe in overlay.probes) == 6
    assert overlay.rejections() == 0


def test_a_router_is_found_within_a_long_silent_tail():
    overlay = Traced(a=[chain(1, 2, *[0] * 20, 3, 0, 0, 0)])
    overlay.run_until(lambda: overlay.hops() == [[1], [2], *[[]] * 20, [3]], 5)


def test_a_loop_ends_at_the_highest_hop_limit():
    overlay = Traced(a=[chain(*[1, 2] * 30)])
    overlay.run(3)
    assert overlay.hops() == [[1], [2]] * 16


def test_without_icmp_probing_dies_down_and_flows_keep_their_own_links():
    overlay = Traced(a=[chain(0, 0, 0)], b=[chain(0, 0, 0)])
    overlay.run(30)
    overlay.probes.clear()
    overlay.run(20)
    assert 0 < len(overlay.probes) <= 16
    assert (overlay.hops(), overlay.found()) == ([], {})
    assert "uplink:source" in overlay.hosts["source"].controller.links


def test_a_tcp_peer_is_not_probed():
    overlay = Traced(tcp=True, a=[chain(1, 2)])
    overlay.run(2)
    assert (overlay.hops(), overlay.probes) == ([], [])


def test_a_silent_peer_is_not_probed():
    overlay = Traced(a=[chain(0, 0, 0)])
    overlay.network.crash(COORDINATOR)
    overlay.network.crash("a")
    overlay.run_until(lambda: overlay.hosts["source"].exchange.is_silent("a"))
    overlay.probes.clear()
    overlay.run(10)
    assert overlay.probes == []


@pytest.mark.parametrize("options", [{"quoted_bytes": 0}, {"delay": 0.3}, {"delay": 12}], ids=str)
def test_routers_that_quote_nothing_or_answer_late_are_placed_right(options):
    overlay = Traced(a=[[*chain(1), *chain(2, 3, **options), *chain(0, 5)]])
    overlay.run(15)
    assert overlay.hops() == [[1], [2], [3], [], [5]]


def test_many_paths_share_a_rationing_router_and_the_host_s_own_budget():
    shared = chain(1, 2)
    overlay = Traced(**{f"r{n}": [[*shared, *chain(10 + n)]] for n in range(12)})
    overlay.run_until(lambda: all(overlay.hops(f"r{n}") == [[1], [2], [10 + n]] for n in range(12)), 15)
    times = [at for at, _ in overlay.probes]
    assert min(later - at for at, later in pairwise(times)) >= PROBE_GAP - 1e-6


def test_loss_changes_no_route():
    overlay = Traced(Conditions(loss=0.1), a=[chain(1, 2, 3, 4)])
    overlay.run_until(lambda: overlay.hops() == [[1], [2], [3], [4]])
    overlay.reports.clear()
    overlay.run(150)
    assert overlay.reports == []


@pytest.mark.parametrize(
    ("numbers", "expected"),
    [
        ((1, 7, 8), [[1], [7], [8]]),
        ((1, 3), [[1], [3]]),
        ((1, 2, 3, 4, 5), [[1], [2], [3], [4], [5]]),
        ((1, 0, 8), [[1], [], [8]]),
    ],
    ids=["other", "shorter", "longer", "silent"],
)
def test_a_new_route_is_reported_whole_within_half_a_minute(numbers, expected):
    overlay = Traced(a=[chain(1, 2, 3)])
    overlay.run_until(overlay.hops)
    overlay.reports.clear()
    overlay.reroute("a", chain(*numbers))
    overlay.run_until(lambda: overlay.reports, 32)
    assert overlay.hops() == expected


def test_a_router_that_stays_silent_is_forgotten_in_the_end():
    overlay = Traced(a=[chain(1, 2, 3)])
    overlay.run_until(overlay.hops)
    overlay.reroute("a", chain(1, 0, 3))
    assert overlay.run_until(lambda: overlay.hops() == [[1], [], [3]], 130) > 60


def test_branches_of_unequal_length_settle():
    first, *_, last = long = chain(1, 2, 3, 4)
    overlay = Traced(a=[long, [first, *chain(5), last]])
    overlay.run_until(lambda: overlay.hops() == [[1], [2, 5], [3, 4], [4]], 200)
    overlay.run(30)
    overlay.reports.clear()
    overlay.run(100)
    assert overlay.reports == []


@pytest.mark.parametrize("ways", [2, 3, 4])
def test_a_hop_that_balances_each_packet_holds_still_and_follows_a_change(ways):
    hop, random, addresses = Hop(), Random(ways), list("abcd"[:ways])
    beliefs = []
    for _ in range(1000):
        hop.note_answer(random.choice(addresses), True)
        beliefs.append(hop.addresses)
    assert set(beliefs[60:]) == {frozenset(addresses)}
    assert any(hop.note_answer(address, True) for address in "xyxyxy")
    assert hop.addresses == {"x", "y"}


def test_forged_and_repeated_answers_displace_no_router_that_proves_its_own():
    overlay = Traced(a=[chain(1, 2, 3)])
    network, random = overlay.network, Random(0)
    overlay.run_until(lambda: len(overlay.probes) > 1)
    old = overlay.probes[0][1].datagram
    for _ in range(3000):
        for quote in (b"", old, old[:13] + random.randbytes(20)):
            network.expire("source", address_of("a"), "192.0.2.66", quote)
        overlay.run(0.01)
    assert len(overlay.probes) > 6
    assert [len(route.routers) for route in overlay.reports] == [3]
    assert overlay.hops() == [[1], [2], [3]]


def test_a_shared_link_gets_a_delegate_and_only_its_end_makes_a_new_plan():
    overlay = forked()
    overlay.run_until(lambda: overlay.found() == SHARED, 2)
    overlay.run(1)
    assert overlay.hosts["source"].member.share.links["hop:192.0.2.2"].flows.keys() == {
        "live/source>a",
        "live/source>b",
    }
    plans = overlay.coordinator.plans
    overlay.reroute("a", chain(1, 2, 9))
    overlay.run_until(lambda: overlay.hops() == [[1], [2], [9]])
    overlay.run(1)
    assert overlay.coordinator.plans == plans
    overlay.reroute("a", chain(1, 8, 9))
    overlay.run_until(lambda: overlay.found() == dict.fromkeys("abc", ("hop:192.0.2.1",)), 32)


@pytest.mark.parametrize(("source", "with_snapshot"), [("source", False), (COORDINATOR, True)])
def test_links_outlast_a_restart_of_the_coordinator(source, with_snapshot):
    overlay = forked(source=source)
    overlay.run_until(lambda: overlay.found() == SHARED)
    saved = SNAPSHOT.validate_json(SNAPSHOT.dump_json(overlay.coordinator.snapshot()))
    overlay.network.crash(COORDINATOR)
    overlay.run(2)
    overlay.start(
        COORDINATOR,
        coordinator_config=CoordinatorConfig(snapshot=saved if with_snapshot else None, discover="streams"),
    )
    if source == COORDINATOR:
        overlay.publish(source, "live")
    seen = []
    overlay.network.observer = lambda: overlay.coordinator.layout.flows and seen.append(overlay.found())
    overlay.run(6)
    assert seen
    assert all(found == SHARED for found in seen)
