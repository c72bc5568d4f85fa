import pytest

from overlayd.config.scenario.checks import make_scenario
from overlayd.config.scenario.schema import Flow
from overlayd.config.scenario.timeline import Situation, phases

BASE = """\
hosts:
  a: {uplink: 10M}
  idle:
links:
  wide: {capacity: 6M}
  thin: {capacity: 3M}
flows:
  leaf: {from: b, to: c, parent: trunk, route: [thin], min_rate: 2M}
  trunk: {from: a, to: b, route: [wide]}
"""


def with_events(*events, flows=""):
    return BASE + flows + "events:\n" + "".join(f"  - {{{event}}}\n" for event in events)


def test_derived_views(load):
    scenario = load(BASE)
    assert scenario.host_names == ("b", "c", "a", "idle")
    assert scenario.capacities == {"wide": 6e6, "thin": 3e6, "uplink:a": 1e7}
    assert scenario.routes == {"leaf": ("thin",), "trunk": ("uplink:a", "wide")}
    assert scenario.parents_first == ("trunk", "leaf")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("capacity: 3M", "capcity: 3M", "6: links.thin.capcity: unknown key; did you mean 'capacity'?"),
        ("capacity: 3M", "capacity:3M", "6: links.thin.'capacity:3M': unknown key; put a space"),
        ("capacity: 3M", "capacity: 1,500M", "6: links.thin.500M: a comma in a number is ambiguous"),
        ("capacity: 3M", "capacity: .nan", "6: links.thin.capacity: '.nan' is not a finite number"),
        ("capacity: 3M", "capacity: 0", "6: links.thin.capacity: must be between 1.00 bit/s and"),
        ("capacity: 3M", "capacity: ", "6: links.thin.capacity: this key is required"),
        ("from: a", "sender: a", "9: flows.trunk.sender: unknown key"),
        ("[thin]", "[thing]", "8: flows.leaf.route[0]: there is no link 'thing'; did you mean 'thin'?"),
        ("[thin]", "[thin, thin]", "8: flows.leaf.route[1]: link 'thin' is on the route twice"),
        ("[thin]", "thin", "8: flows.leaf.route: expected a list"),
        ("parent: trunk", "parent: trunc", "8: flows.leaf.parent: there is no flow 'trunc'; did you mean"),
        ("[wide]", "[wide], parent: leaf", "8: flows.leaf.parent: parents form a cycle: 'leaf' -> 'trunk'"),
        ("from: b", "from: a", "8: flows.leaf.parent: parent 'trunk' ends at host 'b', but"),
        ("to: c", "to: b", "8: flows.leaf.to: the flow starts and ends at the same host"),
        ("2M", "2M, max_rate: 1M", "8: flows.leaf.min_rate: 2.00 Mbit/s is above max_rate, 1.00 Mbit/s"),
        ("[wide]", "[wide], max_rate: 1M", "8: flows.leaf.min_rate: 2.00 Mbit/s is above the max_rate of"),
        ("a, to: b, route: [wide]", "z, to: b", "9: flows.trunk: nothing limits this flow"),
        ("6M", "1M", "5: links.wide.capacity: minimum rates need 2.00 Mbit/s on link 'wide', 1.00 Mbit/s"),
        ("10M", "1M", "2: hosts.a.uplink: minimum rates need 2.00 Mbit/s on link 'uplink:a'"),
        ("  thin:", "  uplink:b:", "6: links.'uplink:b': this name is kept for a limit of host 'b'"),
        ("2M", "2M, utility: {kind: lg}", "8: flows.leaf.utility.kind: must be 'log', 'log1p',"),
        ("uplink: 10M", "cpu: 0", "2: hosts.a.cpu: must be between"),
        ("hosts:", "version: 2\nnovelty:", "1: version: version 2 needs a newer overlayd"),
        ("idle", "x" * 101, "3: hosts." + "x" * 101 + ": the name"),
        ("to: c", r'to: "\e[2J"', r"8: flows.leaf.to: the name '\x1b[2J' holds a control character"),
    ],
)
def test_faults_are_placed_and_explained(refusal, old, new, message):
    assert refusal(BASE.replace(old, new)).startswith(f"in.yaml:{message}")


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ("at: 1", "events[1]: an event takes exactly one of"),
        ("at: 1, start: leaf, crash: a", "this has start and crash"),
        ("at: 1, link: wide", "'link' and 'capacity' go together"),
        ("at: 1, stop: lief", "events[1].stop: there is no flow 'lief'; did you mean 'leaf'?"),
        ("at: 1, restart: a", "host 'a' has not crashed at 1 s"),
        ("at: 10, stop: leaf", "flow 'leaf' is already stopped at 10 s"),
        ("at: 1, link: wide, capacity: 1M", "events[1]: at 1 s, minimum rates need 2.00 Mbit/s"),
        ("at: 0, link: wide, capacity: 1M", "events[1]: minimum rates need 2.00 Mbit/s"),
    ],
)
def test_bad_events_are_named_by_their_place_in_the_file(refusal, event, message):
    text = refusal(with_events("at: 9, stop: leaf", event))
    assert text.startswith("in.yaml:12: ")
    assert message in text


def test_minimum_rates_only_count_while_their_flows_are_present(load, refusal):
    other = "  other: {from: b, to: d, route: [thin], min_rate: 2M}\n"
    assert load(with_events("at: 5, start: other", "at: 5, stop: trunk", flows=other)).events
    assert "events[0]: at 4 s" in refusal(
        with_events("at: 4, start: other", "at: 5, stop: leaf", flows=other)
    )


def test_minimum_rates_may_fill_a_link_but_not_starve_a_flow(load, refusal):
    assert (
        load(BASE + "  other: {from: b, to: d, route: [thin], min_rate: 1M}").flows["other"].min_rate == 1e6
    )
    starved = BASE.replace("2M", "3M") + "  other: {from: b, to: d, route: [thin]}"
    assert "leave nothing for flow 'other'" in refusal(starved)


def test_phases(load):
    scenario = load(
        with_events(
            "at: 3, crash: a",
            "at: 1, start: leaf",
            "at: 1, link: 'uplink:a', capacity: 4M",
            "at: 4, restart: a",
            "at: 5, stop: trunk",
        )
    )
    found = [(start, s.present_flows(), s.capacities["uplink:a"]) for start, s in list(phases(scenario))]
    both = ["trunk", "leaf"]
    assert found == [(0, ["trunk"], 1e7), (1, both, 4e6), (3, [], 4e6), (4, both, 4e6), (5, [], 4e6)]
    assert Situation(load(BASE)).present_flows(absent_hosts=["c"]) == ["trunk"]


def test_a_chain_may_be_ten_thousand_deep():
    flows = {
        f"f{i}": Flow(sender=f"h{i}", receiver=f"h{i + 1}", parent=f"f{i - 1}" if i else None, max_rate=1e6)
        for i in reversed(range(10_000))
    }
    assert Situation(make_scenario({"flows": flows})).present_flows() == list(reversed(flows))
