"""Each kind of limit on a simulated overlay, and what `explain` makes of it."""

import pytest

from overlayd.cli.explain.flows import explanation
from overlayd.cli.explain.text import as_text, flow_lines
from overlayd.sim.simulation import Simulation
from overlayd.solver.solver import solve
from tests.overlays import cut, five_flows, scenario
from tests.overviews import chain, overview_of, settled, with_limits
from tests.streaming import Studio


def explained(overview, flow):
    found = explanation(overview, flow)
    return as_text(found, flow_lines(found))


def kinds(overview):
    return {name: flow["limit"]["kind"] for name, flow in overview["flows"].items()}


def test_links_and_a_parent():
    overview = settled(five_flows())
    limits = {name: flow["limit"] for name, flow in overview["flows"].items()}
    assert limits["f1"] == {"kind": "link", "links": ["l1"], "for_children": []}
    assert limits["f2"] == {"kind": "link", "links": ["l1"], "for_children": ["f3"]}
    assert limits["f3"] == {"kind": "parent", "flow": "f2", "links": [], "for_children": []}
    assert (limits["f4"]["links"], limits["f5"]["links"]) == (["l6"], ["l7"])
    text = explained(overview, "f3")
    assert "f2 is limited by the full link l1." in text
    assert "f1    2.00 Mbit/s" in text
    # l3 is exactly full too, though it has no price.
    assert "f3 would gain nothing" in text
    assert "f1 would gain about 600.00 kbit/s" in explained(overview, "f1")


def test_several_priced_links_come_dearest_first():
    flows = {"long": ("a", "c", ["wide", "thin"]), "x": ("a", "b", ["wide"]), "y": ("b", "c", ["thin"])}
    overview = settled(scenario({"wide": 8, "thin": 3}, flows))
    assert overview["flows"]["long"]["limit"]["links"] == ["thin", "wide"]
    assert "the full links thin and wide" in explained(overview, "long")


def test_bounds():
    flows = {
        "capped": ("a", "b", ["l"], {"max_rate": "1Mbps"}),
        "propped": ("a", "c", ["l"]),
        "needy": ("c", "d", [], {"parent": "propped", "min_rate": "7Mbps"}),
        "free": ("a", "e", ["l"], {"utility": {"weight": 1.5}}),
    }
    overview = settled(scenario({"l": 10}, flows))
    assert kinds(overview) == {"capped": "max_rate", "propped": "min_rate", "needy": "parent", "free": "link"}
    assert "at its max_rate of 1.00 Mbit/s" in explained(overview, "capped")
    assert "propped is held up by a minimum of 7.00 Mbit/s" in explained(overview, "needy")


@pytest.mark.parametrize("per_second", [0, 50])
def test_lack_of_demand_is_followed_down_a_stream(per_second):
    studio = Studio()
    studio.publisher(max_children=1, uplink=20e6)
    for name in "ab":
        studio.subscriber(name, max_children=1, uplink=10e6)
    studio.play(per_second)
    studio.run(3)
    overview = overview_of(studio.network, "b")
    assert kinds(overview) == {"live/origin>a": "demand", "live/a>b": "parent"}
    assert "live/origin>a is limited by demand" in explained(overview, "live/a>b")


def test_a_silent_receiver():
    simulation = Simulation(five_flows())
    simulation.run_until(2)
    cut(simulation, ("h3", "h4"), ("h4", "h3"))
    simulation.run_until(3.5)
    overview = overview_of(simulation.network, "h0")
    assert "needs h4, which does not answer" in explained(overview, "f4")
    assert "below its minimum" in explained(overview, "f4")


def test_rates_that_still_move():
    overview = chain(2)
    overview["links"]["first"]["capacity"] *= 2
    assert "f0 has not settled" in explained(with_limits(overview), "f1")
    overview = chain(2)
    overview["flows"]["f1"]["rate"] /= 2
    assert kinds(with_limits(overview))["f1"] == "moving"


def test_parts_that_were_not_reported():
    overview = chain(3) | {"links": {}}
    assert "there is no report of first" in explained(with_limits(overview), "f2")
    del overview["flows"]["f0"]
    assert "its parent, f0, of which there is no report" in explained(with_limits(overview), "f2")


def test_a_cycle_of_stale_reports_ends():
    overview = chain(3)
    overview["flows"]["f0"] |= {"parent": "f2", "relay_price": 1}
    assert explanation(with_limits(overview), "f2")["chain"] == ["f2", "f1", "f0"]


@pytest.mark.parametrize("utility", [{"weight": 3}, {"kind": "log1p"}, {"kind": "alpha", "alpha": 2}])
def test_the_gain_is_what_the_solver_finds(utility):
    links = {"one": 8, "two": 3}
    flows = {
        "long": ("a", "c", ["one", "two"], {"utility": utility}),
        "child": ("c", "d", [], {"parent": "long"}),
        "x": ("a", "b", ["one"]),
        "y": ("b", "c", ["two"]),
    }
    found = explanation(settled(scenario(links, flows)), "child")["links"]
    before = solve(scenario(links, flows)).rates["child"]
    assert found.keys() == links.keys()
    for link, capacity in links.items():
        after = solve(scenario(links | {link: 1.1 * capacity}, flows)).rates["child"]
        assert found[link]["gain"] == pytest.approx(after - before, rel=0.01)
