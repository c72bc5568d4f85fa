import random

import pytest

from tests.meshes.swarm import MESH, SOURCE, STEP, Swarm
from tests.meshes.test_files import OTHER_TREES, TREES

RATE = 2e6


def started(**conditions):
    swarm = Swarm("abc", "cost", **conditions)
    swarm.plan(TREES)
    swarm.source.cast(MESH, 2.0)
    swarm.run(0.05)
    return swarm


def play(swarm, seconds, share, sizes=(1316,)):
    """Feeds datagrams at a share of the mesh's rate, and gives them."""
    fed, credit, draw = [], 0.0, random.Random(swarm.now)
    for _ in range(round(seconds / STEP)):
        credit += share * RATE / 8 * STEP
        while credit > 0:
            fed.append(draw.randbytes(draw.choice(sizes)))
            swarm.source.feed(MESH, fed[-1:])
            credit -= len(fed[-1])
        swarm.step()
    return fed


def outputs(swarm, seconds):
    swarm.run(seconds)
    return [member.output for name, member in swarm.members.items() if name != SOURCE]


def test_a_stream_of_93_percent_of_the_rate_arrives_whole_and_does_not_fall_behind():
    swarm = started()
    fed = play(swarm, 20, 0.93)
    assert outputs(swarm, 0.3) == [fed] * 3


@pytest.mark.parametrize(("share", "thick_load"), [(0.2, 0.33), (0.55, 0.7)])
def test_a_stream_takes_the_thickest_tree_but_leaves_it_room_to_catch_up(share, thick_load):
    swarm = Swarm("ab", "cost")
    swarm.plan({1: (1.2, "sa ab"), 2: (0.8, "sb ba")})
    swarm.source.cast(MESH, 2.0)
    play(swarm, 3, share)
    swarm.carried.clear()
    play(swarm, 3, share)
    assert swarm.carried["ab"] * 8 / 3 / 1.2e6 == pytest.approx(thick_load, abs=0.04)


def test_datagrams_of_every_size_outlast_loss_and_a_change_of_trees():
    swarm = started(loss=0.01)
    sizes = (0, 1, 100, 1316, 2048, 2049, 5000) * 10 + (65507,)
    fed = play(swarm, 3, 0.7, sizes)
    for name in "sbca":
        swarm.plan(OTHER_TREES, only=name)
        fed += play(swarm, 0.1, 0.7, sizes)
    fed += play(swarm, 2, 0.7, sizes)
    assert outputs(swarm, 3) == [fed] * 3


def test_too_much_input_is_dropped_at_the_source_so_that_all_get_the_same():
    swarm = started()
    fed = play(swarm, 5, 2.0)
    a, b, c = outputs(swarm, 3)
    assert a == b == c == list(filter(set(a).__contains__, fed))
    assert len(fed) - len(a) == swarm.source.contents[MESH].dropped_datagrams > 0


def test_what_cannot_be_repaired_in_time_is_skipped():
    swarm = started()
    before = play(swarm, 1, 0.5)
    swarm.run(0.2)
    swarm.loss = 1.0
    play(swarm, 5, 0.5)
    swarm.loss = 0.0
    after = play(swarm, 1, 0.5)
    for output in outputs(swarm, 3):
        assert (output[: len(before)], output[-len(after) :]) == (before, after)
    assert swarm.members["a"].transfers.contents[MESH].lost_segments > 0


@pytest.mark.parametrize("restarted", ["c", SOURCE])
def test_a_stream_goes_on_after_a_restart(restarted):
    swarm = started()
    play(swarm, 4, 0.5)
    swarm.start(restarted)
    swarm.plan(TREES)
    swarm.source.cast(MESH, 2.0)
    swarm.run(0.5)
    after = play(swarm, 1, 0.5)
    assert [output[-len(after) :] for output in outputs(swarm, 0.3)] == [after] * 3


def test_a_host_that_is_left_out_of_the_mesh_for_a_moment_repeats_nothing():
    swarm = started()
    fed = play(swarm, 0.5, 0.5)
    member = swarm.members["c"]
    part = member.parts[MESH]
    for parts in ({}, {MESH: part}):
        member.parts = parts
        member.changes += 1
        member.transfers.act()
    fed += play(swarm, 1, 0.5)
    assert outputs(swarm, 3) == [fed] * 3
