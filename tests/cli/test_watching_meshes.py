"""How meshes are shown: in the overview, status, explain, metrics and reports."""

import json
import re
from pathlib import Path

import pytest

from overlayd.cli import overview as fetching
from overlayd.meshes.io.metrics import mesh_metrics
from overlayd.sim.simulation import Simulation
from overlayd.testbed.dashboard import MESHES
from tests.mesh_cases import mesh
from tests.overviews import depot, settled


@pytest.fixture(scope="module")
def original():
    return settled(depot())


@pytest.fixture
def overview(original, monkeypatch):
    monkeypatch.setattr(fetching, "fetch", lambda _: original)
    return original


def test_status_names_each_limit(overlayd, overview):
    out = overlayd("status").out
    for row in (
        "image from s +2.00 Mbit/s +2 of 2 +link uplink:s",
        "logs from p +1.00 Mbit/s +2 of 2 +the edges into q",
        "video from u +2.00 Mbit/s +2 of 2 +its fixed rate; costs 6",
    ):
        assert re.search(row, out), out
    assert "logs" not in overlayd("status", "--match", "uplink:s").out
    assert overview["links"]["uplink:s"]["flows"] == ["backup"]


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("image", "The uplink of s has 4.00 .* shared with backup.*would gain about 400.00 kbit/s"),
        ("logs", "all that reaches q must cross p > q.*would gain about 100.00 kbit/s"),
        ("video", "at a cost of 6.*The edge from v to w has 1.00 Mbit/s.*would save about 0.2"),
        ("backup", "Mesh image takes 2.00 Mbit/s, and the rest is all for backup"),
    ],
)
def test_explain_says_what_more_would_be_worth(overlayd, overview, name, pattern):
    out = overlayd("explain", name).out
    assert re.search(pattern, out, re.S), out
    assert json.loads(overlayd("explain", name, "--json").out)["name"] == name


def test_each_series_comes_from_one_host_and_ends_with_its_mesh():
    def samples():
        families = (family for host in simulation.network.hosts.values() for family in mesh_metrics(host))
        return [((s.name, *s.labels.values()), s.value) for family in families for s in family.samples]

    simulation = Simulation(depot(events=[{"at": 2, "stop": "video"}]))
    simulation.run_until(1.9)
    found = dict(samples())
    assert len(found) == len(samples())
    assert found["overlayd_mesh_rate_bytes_per_second", "video"] == pytest.approx(250_000)
    assert found["overlayd_mesh_edge_rate_bytes_per_second", "logs", "p", "q"] == pytest.approx(125_000)
    assert sum(value for key, value in found.items() if key[0] == "overlayd_mesh_cost") == pytest.approx(
        6, 0.01
    )
    assert {re.search(r"overlayd_\w+", panel.query)[0] for panel in MESHES} <= {key[0] for key in found}
    simulation.run_until(3)
    assert {key[1] for key, _ in samples()} == {"image", "logs"}


def test_a_run_is_reported_beside_the_optimum(overlayd):
    Path("depot.json").write_text(depot().model_dump_json(by_alias=True))
    out = overlayd("simulate", "depot.json", "--duration", "2s").out
    assert re.search(r"video +u > v +2.00 Mbit/s +2.00 Mbit/s", out), out
    assert re.search(r"Mesh video: 100.00% of its fixed rate, at 100.\d+% of the optimal cost", out)


def test_solve_refuses_what_only_it_can_tell_is_too_much(overlayd):
    meshes = {name: mesh({"sa": {}}, goal="cost", rate="2M") for name in "mn"}
    Path("two.json").write_text(json.dumps({"hosts": {"s": {"uplink": "3M"}}, "meshes": meshes}))
    outcome = overlayd("solve", "two.json")
    assert outcome.status == 2
    assert "the uplink of 's' (3.00 Mbit/s)" in outcome.err


def test_check_counts_meshes_and_refuses_rates_that_fit_only_one_at_a_time(overlayd, tmp_path):
    edges = {"sa": {"route": ["l"]}, "sb": {"route": ["l"]}, "ab": {}}
    for rate, status, words in (("3M", 0, "meshes 2"), ("4M", 2, "link 'l' (6.00 Mbit/s)")):
        meshes = {name: mesh(edges, goal="cost", rate=rate) for name in "mn"}
        (tmp_path / "two.json").write_text(json.dumps({"links": {"l": {"capacity": "6M"}}, "meshes": meshes}))
        outcome = overlayd("check", "two.json")
        assert outcome.status == status
        assert words in outcome.out + outcome.err
