"""How delay bounds and topics are shown: in the overview, status, explain, metrics and reports."""

import copy
import json
import re
from pathlib import Path

import pytest

from overlayd.cli import overview as fetching
from overlayd.cli.explain.flows import explanation
from overlayd.daemon.metrics import bound_metrics
from overlayd.host.status.state import host_state
from overlayd.sim.simulation import Simulation
from overlayd.topics.io.metrics import topic_metrics
from tests.overviews import newsroom, overview_of, settled, with_limits
from tests.streaming import Studio

DEPLOY = Path(__file__).parents[2] / "deploy"


@pytest.fixture(scope="module")
def original():
    return settled(newsroom())


@pytest.fixture
def overview(original, monkeypatch):
    """A copy to change, which the commands are given."""
    served = copy.deepcopy(original)
    monkeypatch.setattr(fetching, "fetch", lambda _: with_limits(served))
    return served


def samples(simulation):
    return [
        (sample.name.removeprefix("overlayd_"), *sample.labels.values(), sample.value)
        for host in simulation.network.hosts.values()
        for family in (*bound_metrics(host_state(host)["flows"]), *topic_metrics(host))
        for sample in family.samples
    ]


def test_status_names_each_limit(overlayd, overview):
    out = overlayd("status").out
    for row in (
        "backup .* the max_delay of voice",
        "voice .* its own max_delay",
        "alarms .* 5 of 5 +max_rate",
        "quotes .* the max_delay of voice",
        "trades .* 100 of 600 +CPU of edge",
        "voice max_delay +5 ms",
        "edge +30,000 +100%",
    ):
        assert re.search(row, out), row
    assert "Full link" not in out
    assert "alarms" not in overlayd("status", "--match", "edge").out


def test_a_missed_bound_and_a_measured_link_stand_out(overlayd, overview):
    overview["flows"]["voice"]["bounds"]["delay"] |= {"measured": 0.009, "room": 0.001}
    overview["links"]["lan"] |= {"measured": True, "price": 1, "load": 1e8}
    out = overlayd("status").out
    assert "Over its bound: voice" in out
    assert "measured 100.00 Mbit/s" in out
    overview["links"]["lan"]["price"] = 0
    assert re.search(
        "is over its max_delay.*9 ms is measured.*held to 3 ms", overlayd("explain", "voice").out, re.S
    )


def test_a_flow_is_told_whose_bound_limits_it_and_what_that_costs(overlayd, overview):
    assert "The max_delay of voice is 5 ms" in overlayd("explain", "backup").out
    (bound,) = json.loads(overlayd("explain", "backup", "--json").out)["bounds"]
    # The link takes 3/4 of its capacity for a wait of 3 ms, and 3.5/4.5 for 3.5 ms. Two flows share the gain.
    assert bound["gain"] == pytest.approx(9.6e6 * (3.5 / 4.5 - 3 / 4) / 2, rel=0.01)
    assert bound["price"] == pytest.approx(250, rel=0.02)


def test_a_priced_link_whose_bound_is_slack_is_still_moving(overview):
    overview["flows"]["voice"]["bounds"]["delay"]["level"] = 0.003
    assert with_limits(overview)["flows"]["backup"]["limit"]["kind"] == "moving"


def test_a_subscribers_bound_limits_the_hops_above_it():
    studio = Studio()
    studio.publisher(max_children=1, uplink=9.6e6)
    studio.subscriber("a", max_children=1)
    studio.run(1)
    studio.subscriber("b", subscription={"max_delay": 0.025})
    studio.play(1200)
    studio.run(3)
    found = explanation(overview_of(studio.network, "b"), "live/origin>a")
    (bound,) = found["bounds"]
    assert (bound["flow"], bound["gain"] > 0) == ("live/a>b", True)


def test_explaining_a_topic(overlayd, overview):
    out = overlayd("explain", "trades").out
    assert "It is limited by the CPU of edge." in out
    assert "public at edge: 0 admitted, 500 waiting. They gain 0.0115 per unit" in out
    assert "gold at edge: all 100 admitted" in out
    assert "shared with backup and voice" in overlayd("explain", "quotes").out
    assert "did you mean 'trades'?" in overlayd("explain", "trade").err


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda topic, _: topic.update(min_rate=topic["rate"]), "held up by its min_rate"),
        (lambda topic, _: topic.update(wanted=99), "it wants 99 msg/s"),
        (lambda topic, _: topic.update(rate=None, silent=["hq"]), "no answer from hq"),
        (lambda _, edge: edge.update(open=False), "The way there is too narrow"),
        (lambda _, edge: edge.update(classes={}), "It has no consumers"),
        (lambda _, edge: edge["classes"]["gold"].update(admitted=0), "Nobody is admitted"),
        (lambda _, edge: edge["classes"]["public"].update(cost=1e4), "more CPU than the host has"),
        (lambda _, edge: edge["classes"]["public"].update(worth=0), "utility is not above 0"),
    ],
)
def test_other_limits_and_reasons_to_wait(overlayd, overview, change, said):
    topic = overview["topics"]["trades"]
    change(topic, topic["hosts"]["edge"])
    assert said in overlayd("explain", "trades").out
    assert "trades" in overlayd("status").out


def test_series_are_exported_once_and_end_with_their_flow_or_topic():
    flows = newsroom().model_dump(by_alias=True, exclude_defaults=True)["flows"]
    flows["voice"]["max_degradation"] = 1
    simulation = Simulation(
        newsroom(flows=flows, events=[{"at": 3, "stop": name} for name in ("voice", "trades")])
    )
    simulation.run_until(2.9)
    found = samples(simulation)
    values = {sample[:-1]: sample[-1] for sample in found}
    assert len(values) == len(found)
    assert values["flow_delay_seconds", "voice"] == pytest.approx(0.005, rel=0.02)
    assert values["topic_waiting_consumers", "trades", "public"] == 500
    assert values["cpu_load_units_per_second",] == pytest.approx(30_000, rel=0.01)

    texts = (DEPLOY / name for name in ("prometheus/alerts.yml", "grafana/overlayd.json"))
    pattern = r"overlayd_((?:topic|cpu|flow_(?:max_|bound|de|measured))\w*)"
    named = {name for path in texts for name in re.findall(pattern, path.read_text())}
    # Only a real path has a measured delay.
    assert named - {key[0] for key in values} == {"flow_measured_delay_seconds"}

    simulation.run_until(4)
    assert not [sample for sample in samples(simulation) if {"voice", "trades"} & set(sample)]


def test_reports_show_both_beside_the_best_found(overlayd):
    gold = {"host": "b", "consumers": 9, "cost": 1}
    plan = {
        "hosts": {"a": {"uplink": "9.6M"}, "b": {"cpu": 450}},
        "flows": {"voice": {"from": "a", "to": "b", "max_delay": "3ms"}},
        "topics": {"news": {"source": "a", "max_rate": 100, "classes": {"gold": gold}}},
    }
    Path("plan.json").write_text(json.dumps(plan))
    state = json.loads(overlayd("solve", "plan.json", "--json").out)
    assert (state["proved"], state["topics"]["news"]) == (
        False,
        {"rate": pytest.approx(50), "admitted": {"gold": 9}},
    )
    assert state["flows"]["voice"]["bounds"]["delay"]["level"] == pytest.approx(0.003)
    assert "not a proved optimum" in overlayd("solve", "plan.json").out
    out = overlayd("simulate", "plan.json", "--duration", "2s").out
    assert re.search(r"voice max_delay +3 ms .* 3 ms.*gold +b +9 +9 +9.*topics: (100|99)\.\d+%", out, re.S)
