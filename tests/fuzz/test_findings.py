"""What the liars have found, spelt out, since a seed tells other lies once the protocol changes."""

from copy import deepcopy
from random import Random

import pytest

from overlayd.wire.errors import Reason
from overlayd.wire.messages import Quote, SharePart
from overlayd.wire.profile import Sending
from overlayd.wire.share import SHARE
from tests.fuzz.bazaar import Bazaar
from tests.fuzz.liar import Liar
from tests.simulated import COORDINATOR


@pytest.fixture(scope="module")
def bazaar():
    bazaar = Bazaar(Random(1), algorithm="adaptive", discover="all")
    bazaar.trade(0.8)
    return bazaar


def hand_out(bazaar, name, change):
    """How many shares the host has then refused."""
    share, rejected = deepcopy(bazaar.hosts[name].member.share), bazaar.hosts[name].exchange.rejected
    before = rejected[Reason.MALFORMED]
    change(share)
    Liar(bazaar, COORDINATOR, Random(0)).send(name, SharePart, SHARE.dump_python(share))
    bazaar.trade(0.2)
    bazaar.inspect()
    return rejected[Reason.MALFORMED] - before


def test_the_liars_have_every_kind_of_traffic_to_spoil(bazaar):
    b = bazaar.hosts["b"]
    assert all(stream.feed.current.delivered_bytes for stream in b.parts["streams"].carried.values())
    assert b.parts["streams"].carried.keys() == {"live", "tv"}
    assert any(branch.delivered_bytes for branch in b.parts["topics"].branches.incoming.values())
    assert b.parts["meshes"].transfers.contents["radio"].delivered_bytes
    assert b.parts["meshes"].transfers.contents["files"].status == "receiving"
    assert any(host.controller.bounds for host in bazaar.hosts.values())


def test_a_bound_on_no_flow_is_refused(bazaar):
    owner = next(name for name, host in bazaar.hosts.items() if host.controller.bounds)
    assert hand_out(bazaar, owner, lambda share: share.flows.clear()) == 1


def test_an_edge_over_no_link_is_refused(bazaar):
    assert hand_out(bazaar, "a", lambda share: share.meshes["files"].graph.links.clear()) == 1


def test_a_measured_edge_may_change_its_name(bazaar):
    def rename(share):
        share.meshes["files"].inbound["a"].flow = "renamed"

    assert bazaar.hosts["b"].member.share.meshes["files"].is_measured
    assert hand_out(bazaar, "b", rename) == 0


def test_a_source_may_lose_its_graph():
    bazaar = Bazaar(Random(1), algorithm="adaptive")
    bazaar.trade(0.4)
    assert hand_out(bazaar, "a", lambda share: setattr(share.meshes["files"], "graph", None)) == 0


def test_a_mesh_outlasts_prices_that_floats_cannot_work_with():
    bazaar = Bazaar(Random(1), algorithm="adaptive", discover="off")
    bazaar.trade(0.4)
    delegate, source = bazaar.hosts["b"].exchange, bazaar.hosts["a"]
    post = delegate.post

    def overcharge(addressee, message, **options):
        if type(message) is Quote and message.flow == "mesh:files/":
            message = message._replace(price=1.0, stiffness=5e-324, anchor=1e12)
        post(addressee, message, **options)

    delegate.post = overcharge
    bazaar.trade(0.3)
    delegate.post, rounds = post, source.parts["meshes"].allocation.members["files"].allocator.iterations
    bazaar.network.act("b", lambda host: host.member.set_limits(3.0, None))
    bazaar.trade(0.5)
    assert source.parts["meshes"].allocation.members["files"].allocator.iterations > rounds
    assert source.parts["meshes"].allocation.parts["files"].rate > 0.1


def test_a_bound_may_be_too_small_to_square():
    bazaar = Bazaar(Random(1), algorithm="classic", discover="off")
    bazaar.trade(0.2)
    member = bazaar.hosts["b"].member
    flows = {"tight": Sending(max_degradation=1e-200, route=("west",))}
    bazaar.network.act("b", lambda _: member.declare(flows=flows))
    bazaar.trade(0.4)
    assert "degr:tight@b" in bazaar.hosts["b"].controller.bounds
