from collections import Counter

import pytest

from overlayd.cluster.planner import CoordinatorConfig
from overlayd.cluster.snapshot import SNAPSHOT
from overlayd.config.scenario.checks import make_scenario
from overlayd.sim.network import Conditions
from overlayd.streams.planner.tree import stream_flow_name as flow_name
from tests.simulated import COORDINATOR
from tests.streaming import Studio

NAMES = [f"s{number}" for number in range(9)]


def playing(count=9, conditions=None, **settings):
    studio = Studio(conditions)
    studio.publisher(max_children=2)
    for name in NAMES[:count]:
        studio.subscriber(name, **{"max_children": 2} | settings)
    studio.play(100)
    studio.run(1)
    return studio


def below(studio, relay):
    parents, found = studio.parents("live"), [relay]
    for host in found:
        found += [child for child, parent in parents.items() if parent == host]
    return found[1:]


def test_a_crowd_that_joins_at_once_gets_a_tree_within_the_degree_limit():
    studio = Studio()
    for number in range(40):
        studio.start(f"s{number}")
        studio.subscribe(f"s{number}", "live")
    studio.run(1)
    assert studio.state("s0")["reason"] == "nobody publishes 'live'"
    studio.publisher()
    assert studio.run_until(lambda: len(studio.parents("live")) == 40) < 3
    assert max(Counter(studio.parents("live").values()).values()) == 4


def test_a_new_subscriber_gets_data_within_a_second():
    studio = playing()
    studio.start("new")
    studio.subscribe("new", "live")
    assert studio.run_until(lambda: studio.numbers("new")) < 1


@pytest.mark.parametrize(("by_rate", "expected"), [(False, "near"), (True, "strong")])
def test_the_parent_is_the_nearest_or_the_one_with_upload_to_spare(by_rate, expected):
    studio = Studio(coordinator_config=CoordinatorConfig(trees_by_rate=by_rate))
    studio.network.latency_between = lambda *pair: 0.002 if set(pair) == {"near", "new"} else 0.01
    studio.publisher(max_children=3)
    for name, uplink in (("far", 2e6), ("near", 2e6), ("strong", 50e6)):
        studio.subscriber(name, uplink=uplink)
    studio.subscriber("new")
    assert studio.parents("live")["new"] == expected


@pytest.mark.parametrize("relay", ["s0", "s1", "s2"])
def test_a_dead_relays_subtree_is_fed_again_in_two_seconds_and_others_lose_nothing(relay):
    studio = playing()
    orphans = below(studio, relay)
    assert orphans
    studio.network.crash(relay)
    studio.run(4)
    assert max(map(studio.longest_gap, orphans)) < 2
    studio.finish()
    assert all(studio.has_all(name) for name in set(NAMES) - {relay, *orphans})
    assert all(studio.numbers(name) == sorted(set(studio.numbers(name))) for name in orphans)
    assert max(Counter(studio.parents("live").values()).values()) == 2


@pytest.mark.parametrize("loss", [0, 0.02])
@pytest.mark.parametrize("relay", ["s0", "s1", "s2", "s8"])
@pytest.mark.long
def test_a_clean_leave_loses_nothing(relay, loss):
    studio = playing(conditions=Conditions(loss=loss, jitter=0.002))
    studio.network.act(relay, lambda host: host.leave())
    assert studio.run_until(lambda: studio.hosts[relay].has_left) < 1.5
    studio.network.crash(relay)
    studio.run(2)
    studio.finish()
    assert [name for name in NAMES if name != relay and not studio.has_all(name)] == []


def test_a_relay_that_unsubscribes_hands_over_its_children():
    studio = playing()
    studio.network.act("s0", lambda host: host.parts["streams"].unsubscribe("live"))
    got = len(studio.numbers("s0"))
    studio.run(2)
    studio.finish()
    assert all(map(studio.has_all, NAMES[1:]))
    assert (len(studio.numbers("s0")), studio.hosts["s0"].parts["streams"].carried) == (got, {})


def test_the_end_of_a_stream_gets_through_before_its_flows_end():
    studio = playing()
    studio.finish(0)
    studio.network.act("origin", lambda host: host.parts["streams"].unpublish("live"))
    studio.run(2)
    assert all(map(studio.has_all, NAMES))
    assert studio.rates() == {}


def test_a_child_that_cannot_hear_its_parent_moves_and_nobody_is_evicted():
    studio = playing()
    child, parent = "s5", studio.parents("live")["s5"]
    affected = {child, *below(studio, child)}
    studio.blocks = lambda source, receiver, _: (source.host, receiver) == (parent, child)
    studio.run(10)
    assert studio.longest_gap(child) < 2
    studio.finish()
    assert set(NAMES) < studio.coordinator.roster.members.keys()
    assert all(map(studio.has_all, set(NAMES) - affected))


@pytest.mark.parametrize("with_snapshot", [True, False])
@pytest.mark.parametrize("downtime", [0.1, 6])
@pytest.mark.long
def test_streams_go_on_while_the_coordinator_is_down_and_when_it_restarts(with_snapshot, downtime):
    studio = playing(uplink=10e6)
    parents = studio.parents("live")
    saved = SNAPSHOT.dump_json(studio.coordinator.snapshot())
    studio.network.crash(COORDINATOR)
    studio.play(400)
    studio.run(downtime)
    studio.start(
        COORDINATOR,
        coordinator_config=CoordinatorConfig(
            snapshot=SNAPSHOT.validate_json(saved) if with_snapshot else None
        ),
    )
    studio.run(3)
    studio.subscriber("new")
    studio.run(1)
    assert max(map(studio.longest_gap, NAMES)) < 0.1
    studio.finish()
    assert all(map(studio.has_all, NAMES))
    assert studio.has_all_since_its_first("new")
    assert studio.parents("live").items() > parents.items()


@pytest.mark.parametrize("was_member", [True, False])
def test_a_snapshot_from_just_before_a_host_was_placed_costs_it_nothing(was_member):
    studio = Studio()
    studio.chain("relay", "leaf")
    snapshot = studio.coordinator.snapshot()
    snapshot.trees["live"].parents["leaf"] = None
    if not was_member:
        del snapshot.trees["live"].parents["leaf"], snapshot.members["leaf"]
    studio.play(200)
    studio.network.crash(COORDINATOR)
    studio.start(COORDINATOR, coordinator_config=CoordinatorConfig(snapshot=snapshot))
    studio.run(5)
    studio.finish()
    assert studio.has_all("leaf")


def test_a_second_publisher_is_refused_until_the_first_has_gone():
    studio = playing(2)
    studio.publisher("second")
    studio.run(1)
    state = studio.state("second")
    assert (state["status"], state["reason"]) == ("refused", "host 'origin' publishes it already")
    studio.network.crash("origin")
    studio.run(3)
    studio.send([100], host="second")
    studio.run(1)
    assert studio.received["s1", "live", 0][-1] == studio.sent["live", 0][-1]


def test_a_misspelt_stream_waits_and_names_the_near_one():
    studio = playing(1)
    studio.subscribe("s0", "lvie")
    studio.run(1)
    assert studio.state("s0", "lvie")["reason"] == "nobody publishes 'lvie'; did you mean 'live'?"


def behind_nat(studio, hidden, udp_blocked=()):
    """Hidden hosts hear only from those they have sent to."""
    opened = set()

    def blocks(source, receiver, _):
        if not source.tcp and {source.host, receiver}.intersection(udp_blocked):
            return True
        opened.add((source.host, receiver))
        return receiver in hidden and (receiver, source.host) not in opened

    studio.blocks = blocks


def test_hosts_that_can_only_dial_out_are_served_even_if_they_come_first():
    studio = Studio()
    hidden = ["n0", "n1", "n2", "n3"]
    behind_nat(studio, hidden, udp_blocked=["n1", "n3"])
    studio.publisher(max_children=2)
    studio.play(100)
    for name in [*hidden, "open"]:
        studio.subscriber(name)
    studio.run(10)
    studio.finish()
    assert all(map(studio.has_all_since_its_first, [*hidden, "open"]))
    assert Counter(studio.parents("live").values())["origin"] == 2


def test_streams_share_the_links_of_declared_paths():
    scenario = make_scenario(
        {
            "links": {"wan": {"capacity": 6e6}},
            "paths": [{"from": ["origin", "rival"], "to": "far", "route": ["wan"]}],
        }
    )
    studio = Studio(coordinator_config=CoordinatorConfig(scenario))
    for host, stream in (("origin", "live"), ("rival", "bulk")):
        studio.publisher(host, stream)
        studio.saturate(host, stream)
    studio.subscriber("far", subscription={"weight": 2})
    studio.subscribe("far", "bulk")
    studio.run(2)
    assert studio.rates() == pytest.approx({"live/origin>far": 4e6, "bulk/rival>far": 2e6}, rel=0.01)


@pytest.mark.long
def test_subtrees_move_to_spare_upload_without_loss_and_then_stay():
    studio = Studio()
    studio.publisher(max_children=2, uplink=20e6)
    studio.subscriber("weak0", uplink=1e6)
    studio.subscriber("weak1", uplink=1e6)
    for name in ("v0", "v1", "v2"):
        studio.subscriber(name, max_children=0)
    studio.subscriber("strong", uplink=50e6)
    studio.play(20, 500)
    studio.play(300, 1000, layer=1)
    studio.run(30)
    parents, moves = (
        studio.parents("live"),
        studio.coordinator.planners["streams"].stream_trees.moves_for_gain,
    )
    assert [parents[name] for name in ("strong", "v0", "v1", "v2")] == [
        "origin",
        "strong",
        "strong",
        "strong",
    ]
    studio.run(30)
    assert (studio.parents("live"), studio.coordinator.planners["streams"].stream_trees.moves_for_gain) == (
        parents,
        moves,
    )
    studio.finish()
    assert all(map(studio.has_all, parents))


def test_a_host_behind_a_narrow_downlink_takes_its_place():
    studio = Studio()
    studio.publisher(uplink=50e6, max_children=2)
    for name in ("narrow0", "narrow1"):
        studio.subscriber(name, uplink=10e6, downlink=5e5)
    studio.subscriber("wide", uplink=10e6, downlink=100e6)
    studio.play(200)
    studio.run(8)
    assert studio.parents("live")["wide"] == "origin"
    assert Counter(studio.parents("live").values())["origin"] == 2


def test_the_coordinator_relays_only_as_a_last_resort_and_its_death_shows():
    studio = Studio()
    studio.publisher(max_children=2, uplink=5e6)
    studio.subscribe(COORDINATOR, "live")
    for name in ("a", "b", "c"):
        studio.subscriber(name, uplink=5e6, max_children=int(name == "a"))
    assert studio.parents("live") == {COORDINATOR: "origin", "a": "origin", "b": "a", "c": COORDINATOR}
    studio.network.crash(COORDINATOR)
    studio.run(2)
    assert studio.state("c")["reason"] == "the parent, 'coordinator', is silent"


def test_nobody_moves_while_everyone_gets_the_whole_stream():
    studio = playing(uplink=5e6)
    for rate in (10, 200, 30, 150):
        studio.play(rate)
        studio.run(4)
    assert studio.coordinator.planners["streams"].stream_trees.moves_for_gain == 0


def test_flow_names_stay_apart_and_short():
    names = {flow_name("a/b", "c", "d"), flow_name("a", "b/c", "d"), flow_name("é" * 50, "x" * 100, "y")}
    assert len(names) == 3
    assert max(len(name.encode()) for name in names) <= 128
