import pytest

from overlayd.config.scenario.checks import make_scenario
from overlayd.config.scenario.timeline import Situation

BASE = """\
links:
  wan: {capacity: 5M}
meshes:
  m:
    source: s
    edges:
      - {from: s, to: a, route: [wan]}
      - {from: a, to: b, cost: 1.5}
      - {from: b, to: s}
"""


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "from: a, to: b",
            "from: c, to: b",
            "8: meshes.m.edges[1].from: no path of edges leads from the source",
        ),
        (
            "from: b, to: s",
            "from: a, to: b",
            "9: meshes.m.edges[2]: there is already an edge from 'a' to 'b'",
        ),
        ("to: b", "to: a", "8: meshes.m.edges[1].to: the edge starts and ends at the same host"),
        ("source: s", "source: z", "5: meshes.m.source: no edge starts at 'z'"),
        ("[wan]", "[wam]", "7: meshes.m.edges[0].route[0]: there is no link 'wam'"),
        (", route: [wan]", "", "4: meshes.m: nothing limits this mesh"),
        (
            "source: s",
            "source: s\n    rate: 1M",
            "6: meshes.m.rate: only a mesh with `goal: cost` takes a rate",
        ),
        (
            "source: s",
            "source: s\n    goal: cost",
            "6: meshes.m.goal: a mesh with this goal needs the key 'rate'",
        ),
        (
            "meshes:",
            "flows: {m: {from: s, to: a, route: [wan]}}\nmeshes:",
            "5: meshes.m: a flow has this name",
        ),
        ("meshes:", "events: [{at: 1, stop: n}]\nmeshes:", "3: events[0].stop: there is no flow or mesh 'n'"),
    ],
)
def test_faults_are_placed_and_explained(refusal, old, new, message):
    assert refusal(BASE.replace(old, new)).startswith(f"in.yaml:{message}")


def test_a_crash_takes_away_the_hosts_behind_it(load):
    scenario = load(BASE)
    assert [edge.pair for edge in scenario.meshes["m"].live_edges()] == [("s", "a"), ("a", "b")]
    assert scenario.meshes["m"].live_edges({"a"}) == []
    assert (Situation(scenario).present_meshes(["a"]), Situation(scenario).present_meshes(["s"])) == (
        ["m"],
        [],
    )


def test_a_dump_of_a_fixed_rate_reads_back(load):
    scenario = load(BASE.replace("source: s", "source: s\n    goal: cost\n    rate: 1M"))
    assert make_scenario(scenario.model_dump(by_alias=True)).meshes["m"].rate == 1e6
