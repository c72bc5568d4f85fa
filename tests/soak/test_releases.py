"""A few seeds of the fault simulator for files, proof that its checks can fail, and some set cases."""

from contextlib import closing

import pytest

from overlayd.meshes.files import same_name
from overlayd.meshes.io import installing
from overlayd.meshes.planner.planner import MeshPlanner
from tests.soak.disks import Mixed
from tests.soak.hardship import HEALING_LIMIT
from tests.soak.releases import SENDERS, Releases


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 8))])
def test_receivers_hold_whole_versions_through_faults(seed):
    run = Releases(seed)
    run.suffer()
    assert run.settle() < HEALING_LIMIT / 2


@pytest.fixture
def calm():
    with closing(Releases(0, has_sends=False)) as run:
        yield run


def run_until(run, condition):
    give_up_at = run.time + HEALING_LIMIT
    while not condition():
        assert run.time < give_up_at
        run.run_until(run.time + 0.1)


def statuses(send):
    return {name: receiver["status"] for name, receiver in send.outcome.receivers.items()}


def cross(run, versions):
    """The first send is ahead at r0, and the second at all other receivers."""
    late = {}
    for disk in run.disks.values():
        disk.is_stalled = True
    sends = [
        run.send(files, run.time, HEALING_LIMIT, source=s) for s, files in zip(SENDERS, versions, strict=True)
    ]
    run_until(run, lambda: all(len(disk.stores) == 2 for disk in run.disks.values()))
    for name, disk in run.disks.items():
        store = run.network.hosts[name].parts["meshes"].transfers.contents[sends[name == "r0"].mesh].store
        disk.stores.remove(store)
        late[name], disk.is_stalled = store, False
    run_until(run, lambda: all(disk.history for disk in run.disks.values()))
    for name, disk in run.disks.items():
        disk.stores.append(late[name])
    run.finish_sends()
    return sends


@pytest.mark.parametrize("is_same", [False, pytest.param(True, marks=pytest.mark.long)])
def test_of_two_sends_that_wait_for_each_other_one_gives_way(calm, is_same):
    files = calm.version()
    first, second = cross(calm, [files, files if is_same else calm.version()])
    assert first.outcome.error is None
    assert second.outcome.receivers["r0"]["reason"].endswith("from s, is still running")
    assert all(disk.history[-1] == first.layout for disk in calm.disks.values())


def test_sends_of_one_name_take_turns_and_other_names_do_not_wait(calm):
    first = calm.send(calm.version(), calm.time, 20, least=len(calm.disks) + 1, source="t")
    run_until(calm, lambda: all(disk.history for disk in calm.disks.values()))
    second = calm.send(calm.version(), calm.time, HEALING_LIMIT, source="s")
    other = calm.send({"other": b"x"}, calm.time, HEALING_LIMIT)
    calm.run_until(calm.time + 1.5 * same_name.GIVE_WAY_TIME)
    assert second.outcome.receivers["r0"]["reason"] == "waits for another send of 'release', from t"
    assert calm.disks["r0"].history == [first.layout, other.layout]
    calm.finish_sends()
    assert (second.outcome.error, other.outcome.error) == (None, None)
    assert all(disk.history[-1] == second.layout for disk in calm.disks.values())


def test_a_send_that_is_overwritten_while_it_runs_is_caught(calm, monkeypatch):
    monkeypatch.setattr(same_name, "_waits_for", lambda *_: False)
    with pytest.raises(Mixed, match="was overwritten"):
        cross(calm, [calm.version(), calm.version()])


@pytest.mark.parametrize("mishap", [("error", 8), ("kill", 11)])
def test_files_that_are_not_taken_back_are_caught(calm, monkeypatch, mishap):
    monkeypatch.setattr(installing, "_restore", lambda *_: None)
    calm.disks["r0"].mishap = mishap
    calm.send(calm.version(), calm.time, HEALING_LIMIT)
    with pytest.raises(Mixed, match="no whole version"):
        calm.finish_sends()


def send_without(run, name):
    run.crash(name)
    run.run_until(run.time + 10)
    send = run.send(run.version(), run.time, HEALING_LIMIT)
    run.finish_sends()
    return send


def test_a_receiver_that_was_lost_before_fails_the_send_and_the_others_get_it(calm):
    name = min(calm.disks.keys() - {calm.coordinator})
    send = send_without(calm, name)
    assert send.outcome.error == f"1 of {len(calm.disks)} receivers did not get it"
    assert statuses(send) == dict.fromkeys(calm.disks, "done") | {name: "lost"}


def test_a_success_without_a_known_receiver_is_caught(calm, monkeypatch):
    monkeypatch.setattr(MeshPlanner, "_expected", lambda *_: set())
    with pytest.raises(Mixed, match="has succeeded without"):
        send_without(calm, min(calm.disks.keys() - {calm.coordinator}))
