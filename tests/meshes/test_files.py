import random

import pytest

from overlayd.meshes.files import reassembly
from tests.meshes.swarm import MESH, SOURCE, Swarm

CONTENT = random.Random(1).randbytes(3_000_000)
# No edge alone carries the rate, so only the packing does.
TREES = {1: (1.0, "sa ab ac"), 2: (0.6, "sb bc ca"), 3: (0.4, "sc cb ba")}
OTHER_TREES = {4: (1.2, "sc ca ab"), 5: (0.8, "sb ba bc")}
LEAST_TIME = 8 * len(CONTENT) / 2e6


def started(trees=TREES, receivers="abc", is_striped=True, **conditions):
    swarm = Swarm(receivers, **conditions)
    swarm.plan(trees, is_striped)
    swarm.send(CONTENT)
    return swarm


def received(swarm, name):
    return sum(size for edge, size in swarm.carried.items() if edge[1] == name) / len(CONTENT)


def statuses(swarm):
    swarm.run(0.1)
    return {name: receipt.status for name, receipt in swarm.source.contents[MESH].receipts.items()}


def test_stripes_deliver_at_over_nine_tenths_of_the_rate_and_nothing_twice():
    swarm = started()
    assert LEAST_TIME / swarm.deliver(CONTENT, "abc") > 0.92
    assert max(received(swarm, name) for name in "abc") < 1.02
    assert statuses(swarm) == dict.fromkeys("abc", "done")


def test_edge_rates_with_no_trees_are_filled_by_asking():
    assert LEAST_TIME / started(is_striped=False).deliver(CONTENT, "abc") > 0.7


def test_lost_units_and_a_narrow_path_are_made_up_for(monkeypatch):
    monkeypatch.setattr(reassembly, "MAX_BUFFERED", 4)
    swarm = started(loss=0.02)
    swarm.rooms["ab"] = 968
    assert LEAST_TIME / swarm.deliver(CONTENT, "abc") > 0.6


def test_trees_change_while_hosts_hear_of_it_at_different_moments():
    swarm = started()
    swarm.run(4)
    for name in "sbca":
        swarm.plan(OTHER_TREES, only=name)
        swarm.run(0.1)
    assert LEAST_TIME / (4.4 + swarm.deliver(CONTENT, "abc")) > 0.85


def test_the_others_finish_after_a_relay_dies():
    swarm = started()
    swarm.run(4)
    del swarm.members["a"]
    swarm.run(2)
    swarm.plan({6: (1.0, "sb bc"), 7: (1.0, "sc cb")})
    swarm.deliver(CONTENT, "bc", limit=9)


def test_a_late_joiner_catches_up_from_its_peers():
    swarm = started({1: (4.0, "sa ab")}, "ab")
    swarm.run(4)
    swarm.start("c")
    swarm.plan({2: (2.0, "sa ab bc"), 3: (2.0, "sa ab ac")})
    swarm.deliver(CONTENT, "abc")
    assert received(swarm, "c") < 1.05
    assert received(swarm, "a") < 1.05


@pytest.mark.parametrize("restarted", ["b", SOURCE])
def test_a_restart_resumes(restarted):
    swarm = started()
    swarm.run(8)
    swarm.start(restarted)
    swarm.plan(TREES)
    swarm.send(CONTENT)
    swarm.deliver(CONTENT, "abc")
    assert received(swarm, "b") < 1.1


def test_corrupt_chunks_are_fetched_again_whether_found_at_once_or_at_the_end():
    swarm = started()
    swarm.disks["b"].spoilt = {3, 20}
    swarm.run(6)
    swarm.disks["b"].chunks[1][100] ^= 1
    swarm.deliver(CONTENT, "abc")
    assert swarm.members["b"].transfers.contents[MESH].corrupt_chunks == 3


def test_hosts_that_cannot_store_still_relay_and_say_why():
    swarm = Swarm("abc", loss=0.001)
    swarm.disks["a"].is_full = True
    swarm.members["b"].transfers.accept(None)
    swarm.plan({1: (20.0, "sa ab bc")})
    swarm.send(CONTENT)
    swarm.deliver(CONTENT, "c")
    assert statuses(swarm) == {"a": "failed", "b": "declined", "c": "done"}
    assert swarm.source.contents[MESH].receipts["a"].reason == "the disk is full"


@pytest.mark.parametrize("is_over", [False, True])
def test_chunks_are_kept_for_another_attempt_unless_the_transfer_is_over(is_over):
    swarm = started()
    swarm.run(1)
    swarm.source.end(MESH, is_over)
    assert statuses(swarm) == dict.fromkeys("abc", "closed")
    assert bool(swarm.disks["a"].chunks) != is_over
