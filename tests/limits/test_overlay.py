"""Limits that simulated hosts meet."""

import pytest

from overlayd.config.host.programs import Registration
from overlayd.config.utility import Utility
from overlayd.meshes import transfers
from overlayd.meshes.planner import planner as mesh_planner
from overlayd.topics.planner import planner as topic_planner
from overlayd.wire import document
from overlayd.wire.topics import ClassOffer, TopicOffer
from tests.meshes.swarm import MemoryDisk, MemoryOrigin, layout_of
from tests.simulated import Overlay

OFFER = TopicOffer(0, 100, 200, 0, {"all": ClassOffer(Utility(kind="log1p"), 1)})


@pytest.fixture
def overlay():
    overlay = Overlay()
    overlay.start("a", uplink=1e6)
    overlay.run(0.2)
    return overlay


@pytest.mark.parametrize(
    ("module", "constant", "kind", "terms"),
    [(topic_planner, "MAX_TOPICS", "topics", [OFFER]), (mesh_planner, "MAX_MESHES", "meshes", [])],
)
def test_an_offer_too_many_is_refused_until_there_is_room(
    overlay, monkeypatch, module, constant, kind, terms
):
    monkeypatch.setattr(module, constant, 1)
    offers = overlay.hosts["a"].parts[kind].allocation
    overlay.network.act("a", lambda _: [offers.offer(name, *terms) for name in ("first", "second")])
    overlay.run(0.2)
    assert offers.refusal("first") is None
    assert offers.refusal("second") == f"the overlay has 1 {kind}, which is the limit"
    overlay.network.act("a", lambda _: offers.withdraw("first"))
    overlay.run(0.2)
    assert offers.refusal("second") is None


def test_a_transfer_too_many_is_told_why(overlay, monkeypatch):
    monkeypatch.setattr(transfers, "MAX_RECEPTIONS", 1)
    overlay.start("b").parts["meshes"].transfers.accept(lambda layout: MemoryDisk().open(layout))
    source = overlay.hosts["a"]
    for name in ("first", "second"):
        source.parts["meshes"].allocation.offer(name)
        source.parts["meshes"].transfers.send(name, layout_of(name.encode()), MemoryOrigin(name.encode()))
    overlay.run(2)
    outcomes = {
        (r.status, r.reason)
        for sending in source.parts["meshes"].transfers.contents.values()
        for r in sending.receipts.values()
    }
    assert outcomes == {("done", ""), ("failed", "it receives 1 transfers already")}


def test_an_offered_mesh_keeps_its_first_hosts(overlay, monkeypatch):
    monkeypatch.setattr(mesh_planner, "MAX_OFFERED_HOSTS", 2)
    overlay.network.act("a", lambda host: host.parts["meshes"].allocation.offer("m"))
    for name in "cb":
        overlay.start(name).parts["meshes"].allocation.take_part(True)
        overlay.run(0.3)
    assert overlay.hosts["a"].parts["meshes"].allocation.parts["m"].receivers == ("c",)


def test_a_share_that_is_too_large_is_logged_and_the_last_one_stands(overlay, monkeypatch, caplog):
    def register(*names):
        overlay.network.act(
            "a", lambda host: [host.parts["programs"].register(name, Registration()) for name in names]
        )
        overlay.run(0.3)

    monkeypatch.setattr(document, "MAX_DOCUMENT_BYTES", 1000)
    register("first")
    register(*map(str, range(20)))
    assert list(overlay.rates()) == ["first@a"]
    assert "cannot send the share" in caplog.text and "the limit is 1000" in caplog.text
