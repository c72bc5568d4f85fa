"""Bounds on subscriptions and registered flows, in virtual time."""

import pytest

from overlayd.cluster.planner import CoordinatorConfig
from overlayd.cluster.unmet_bounds import RETRY_AFTER
from overlayd.config.host.programs import Registration
from overlayd.config.scenario.checks import make_scenario
from overlayd.host.status.state import host_state
from overlayd.sim.network import Conditions
from tests.overlays import near
from tests.streaming import Studio


def declared_latency(seconds):
    links = {"wan": {"capacity": 1e9, "latency": seconds}}
    return CoordinatorConfig(make_scenario({"links": links, "paths": [{"route": ["wan"]}]}))


def test_a_subscribers_bound_covers_every_hop_from_the_publisher():
    studio = Studio(coordinator_config=declared_latency(0.005))
    studio.publisher(max_children=1, uplink=10e6)
    studio.saturate("origin", "live")
    studio.subscriber("relay", uplink=10e6)
    studio.subscriber("leaf", subscription={"max_delay": 0.01 + 2 * 0.00096})
    studio.run(3)
    # Two equal queues may each wait one packet's time, which they do when half full.
    assert studio.rates() == near({"live/origin>relay": 5e6, "live/relay>leaf": 5e6}, 0.01)
    bound = host_state(studio.hosts["relay"])["flows"]["live/relay>leaf"]["bounds"]["delay"]
    assert (bound["propagation"], bound["level"]) == near((0.01, bound["limit"]))


@pytest.mark.parametrize(
    "coordinator_config", [declared_latency(0.02), CoordinatorConfig(discover="streams")]
)
def test_a_bound_below_the_propagation_delay_is_refused_and_others_lose_nothing(coordinator_config):
    studio = Studio(Conditions(0.02), coordinator_config=coordinator_config)
    studio.publisher(uplink=10e6)
    studio.subscriber("other")
    studio.play(200)
    studio.start("hasty")
    studio.subscribe("hasty", "live", max_delay="15ms")
    studio.run_until(lambda: studio.state("hasty")["status"] == "refused", 5)
    assert (
        studio.state("hasty")["reason"]
        == "max_delay is 15 ms, but the route takes 20 ms with no queue at all"
    )
    studio.run(0.5)
    assert list(studio.rates()) == ["live/origin>other"]

    studio.subscribe("hasty", "live", max_delay="50ms")
    studio.run(4)
    assert studio.state("hasty")["status"] == "active"
    studio.finish()
    assert studio.has_all("other")


def test_a_bound_at_odds_with_minimum_rates_is_refused_until_they_are_gone():
    studio = Studio()
    host = studio.start("a", uplink=10e6)
    studio.network.act("a", lambda h: h.parts["programs"].register("bulk", Registration(min_rate="9M")))
    studio.run(1)
    studio.network.act("a", lambda h: h.parts["programs"].register("voice", Registration(max_delay="2ms")))
    studio.run(3)
    reason = "max_delay is 2 ms, but the minimum rates on the route cause 8.64 ms"
    assert host.member.share.idle_flows == {"voice": reason}
    assert studio.rates() == near({"bulk@a": 10e6})

    studio.network.act("a", lambda h: h.parts["programs"].unregister("bulk"))
    studio.run(RETRY_AFTER)
    assert studio.rates() == near({"voice@a": 10e6 * 2 / 2.96})


def test_data_does_not_wait_for_its_turn_beyond_half_the_bound():
    studio = Studio()
    studio.publisher()
    studio.subscriber("narrow", subscription={"max_delay": "60ms", "max_rate": "1M"})
    studio.play(300)
    studio.run(2)
    assert 0.02 < studio.state("origin")["outbound"]["live/origin>narrow"]["queue_delay"] <= 0.03


def test_a_bounded_subscriber_takes_the_shallowest_parent_whatever_its_rate():
    studio = Studio()
    studio.publisher(max_children=2, uplink=100e6)
    studio.subscriber("weak", uplink=1e6)
    studio.subscriber("strong", uplink=100e6, max_children=1)
    studio.subscriber("deep", uplink=100e6)
    studio.subscriber("bounded", subscription={"max_delay": "1s"})
    assert (studio.parents("live")["deep"], studio.parents("live")["bounded"]) == ("strong", "weak")
