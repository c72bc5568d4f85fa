from overlayd.cluster.planner import CoordinatorConfig
from overlayd.config.host.programs import Registration
from overlayd.config.scenario.checks import make_scenario
from overlayd.host.settings import HostSettings
from tests.overlays import near
from tests.simulated import COORDINATOR, Overlay
from tests.streaming import Studio

OLD, NEW = bytes(32), b"n" * 32


def reconfigure(overlay, name, keys=(OLD,), **settings):
    overlay.network.act(name, lambda host: host.reconfigure(HostSettings(name, keys, name, 1, **settings)))


def test_keys_rotate_host_by_host_with_nothing_lost_or_rejected():
    studio = Studio()
    studio.chain("a", "b")
    studio.play(100)
    for keys in ((OLD, NEW), (NEW, OLD), (NEW,)):
        for name in studio.hosts:
            reconfigure(studio, name, keys)
            studio.run(0.5)
    studio.finish()
    assert studio.has_all("b")
    assert not any(host.exchange.rejected["authentication"] for host in studio.hosts.values())
    studio.start("stale", keys=(OLD,))
    studio.run(1)
    assert "different key" in studio.hosts["stale"].why_not_ready()


def wan(capacity):
    return CoordinatorConfig(make_scenario({"links": {"wan": {"capacity": capacity}}}))


def register(overlay, host, name, **keys):
    overlay.network.act(host, lambda h: h.parts["programs"].register(name, Registration(**keys)))


def test_programs_flows_follow_changes_of_links_and_host_limits():
    overlay = Overlay(coordinator_config=wan(12e6))
    overlay.start("a")
    overlay.start("b", downlink=100e6)
    register(overlay, "a", "backup", route=["wan"], weight=2, to="b")
    register(overlay, "b", "backup", route=["wan"])
    overlay.run(2)
    assert overlay.rates() == near({"backup@a": 8e6, "backup@b": 4e6})
    reconfigure(overlay, COORDINATOR, coordinator_config=wan(6e6))
    overlay.run(2)
    assert overlay.rates() == near({"backup@a": 4e6, "backup@b": 2e6})
    reconfigure(overlay, "b", downlink=1e6)
    overlay.run(2)
    assert overlay.rates() == near({"backup@a": 1e6, "backup@b": 5e6})


def test_a_flow_waits_for_its_link_and_its_receiver_and_says_so():
    overlay = Overlay(coordinator_config=wan(12e6))
    host = overlay.start("a")
    register(overlay, "a", "x", route=["lan"])
    register(overlay, "a", "y", route=["wan"], to="b")
    overlay.run(1)
    assert host.member.share.idle_flows == {
        "x": "the coordinator's scenario has no link 'lan'",
        "y": "no host named 'b' is in the overlay",
    }
    overlay.start("b")
    overlay.run(1)
    assert overlay.rates() == near({"y@a": 12e6})
