"""Real streams between hosts that declare no limits."""

from itertools import permutations

import pytest

from overlayd.cli.explain.flows import explanation
from overlayd.cli.explain.text import flow_lines
from overlayd.cluster.planner import CoordinatorConfig
from overlayd.host.status.state import host_state
from overlayd.sim.fabric import Fabric, Wire
from tests.overlays import near
from tests.overviews import overview_of
from tests.streaming import Studio


def studio_with(**limits):
    """Each host's uplink and downlink, in Mbit/s."""
    studio = Studio(coordinator_config=CoordinatorConfig(discover="streams"))
    wires = {
        f"{host} {side}": Wire(rate * 1e6)
        for host, rates in limits.items()
        for side, rate in zip(("up", "down"), rates, strict=True)
    }
    studio.network.fabric = Fabric(
        wires, {(a, b): [f"{a} up", f"{b} down"] for a, b in permutations(limits, 2)}
    )
    return studio


def test_a_stream_with_room_loses_nothing_and_shows_no_limit():
    studio = studio_with(origin=(1000, 1000), a=(1000, 1000))
    studio.chain("a")
    for _ in range(20):
        studio.send([1200] * 40)
        studio.run(0.1)
    studio.finish()
    assert studio.has_all("a")
    assert host_state(studio.hosts["origin"])["links"] == {}


def test_a_narrow_subscriber_keeps_the_base_layer_and_is_told_why_it_gets_no_more():
    studio = studio_with(origin=(100, 100), a=(100, 2))
    studio.chain("a")
    studio.play(100)
    studio.play(300, layer=1)
    studio.run(4)
    text = "\n".join(flow_lines(explanation(overview_of(studio.network, "a"), "live/origin>a")))
    assert "The path from origin to a has" in text and "as measured" in text
    assert studio.state("a")["inbound"]["live/origin>a"]["speed"] == near(2e6, 0.05)
    studio.finish()
    assert studio.has_all("a")
    assert 0.25 < len(studio.numbers("a", 1)) / len(studio.sent["live", 1]) < 0.5


@pytest.mark.long
def test_a_host_with_a_narrow_downlink_is_not_moved_again_and_again():
    studio = studio_with(origin=(100, 100), a=(100, 100), b=(100, 100), narrow=(100, 0.5))
    studio.publisher()
    for name in ("a", "b", "narrow"):
        studio.subscriber(name)
    studio.play(120)
    studio.run(40)
    assert studio.coordinator.planners["streams"].stream_trees.moves_for_gain == 1


def test_children_leave_a_relay_whose_uplink_turns_out_narrow():
    studio = studio_with(origin=(100, 100), weak=(1, 100), x=(100, 100), y=(100, 100))
    studio.publisher(max_children=1)
    for name in ("weak", "x", "y"):
        studio.subscriber(name, max_children=2 * (name == "weak"))
    studio.play(200)
    studio.run(3)
    assert studio.hosts["weak"].controller.links["uplink:weak"].capacities == near({"uplink:weak": 1}, 0.25)
    studio.network.act("origin", lambda host: host.member.declare(max_children=3))
    studio.run_until(lambda: set(studio.parents("live").values()) == {"origin"}, 20)
