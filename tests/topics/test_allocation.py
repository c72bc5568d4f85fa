"""Rates and admission of a scenario's topics, in virtual time."""

import pytest

from overlayd.config.host.controller import ControlSettings
from overlayd.config.scenario.checks import make_scenario
from overlayd.sim.network import Conditions
from overlayd.topics.pricing.local_consumers import HOLD_RANGE, ClassSlots
from tests.topics.workloads import PUBLISHED, base, fullest, group, simulate, topic


def run_within_limits(simulation, until):
    while simulation.time < until:
        simulation.run_until(simulation.time + 0.02)
        assert fullest(simulation) <= 1 + 1e-9, f"at {simulation.time:.2f} s"
    return simulation.state()


def test_base_workload_beats_the_paper_without_overload_and_falls_quiet():
    simulation = simulate(base())
    assert run_within_limits(simulation, 2)["utility"] > 0.99 * PUBLISHED
    simulation.run_until(4)
    sent = simulation.sent_messages
    simulation.run_until(6)
    assert simulation.state()["utility"] >= PUBLISHED
    assert simulation.sent_messages == sent


@pytest.mark.parametrize(("cost", "weight", "rate"), [(1e4, 1e-4, 1e4), (1e-4, 1e4, 1e-4)])
def test_units_do_not_matter(cost, weight, rate):
    utility = simulate(base(cost, weight, rate, 0.5), 2.5).state()["utility"]
    assert utility / weight / rate**0.5 == pytest.approx(2_014_018, rel=0.002)


def test_loss_and_a_dead_coordinator_only_slow_it_down():
    content = base(flows={"idle": {"from": "boss", "to": "other", "max_rate": 1}})
    simulation = simulate(content, conditions=Conditions(jitter=0.005, loss=0.05))
    simulation.crash(simulation.coordinator)
    assert run_within_limits(simulation, 4)["utility"] > 0.995 * PUBLISHED


def test_the_rest_settle_soon_after_the_best_topic_leaves():
    alone = simulate(base(without="t5"), 4).state()["utility"]
    state = simulate(base(events=[{"at": 2, "stop": "t5"}]), 4).state()
    assert "t5" not in state["topics"]
    assert state["utility"] > 0.99 * alone


@pytest.mark.parametrize("host", ["s1", "pt5"])
def test_a_restarted_host_takes_its_place_again(host):
    simulation = simulate(base(events=[{"at": 1, "crash": host}, {"at": 1.5, "restart": host}]), 8)
    assert simulation.state()["utility"] > 0.995 * PUBLISHED


def test_classic_comes_close_on_the_base_workload():
    simulation = simulate(base(), 3, control=ControlSettings(algorithm="classic"))
    assert simulation.state()["utility"] > 0.95 * PUBLISHED


def test_a_topic_and_a_flow_share_links_by_weight_and_by_each_links_cost():
    news = topic("a", {"all": group("b", 3, 1, kind="log")}, 1, link_cost={"x": 1000, "y": 4000})
    flows = {"f": {"from": "c", "to": "d", "route": ["x", "y"]}}
    links = {"x": {"capacity": 1e6}, "y": {"capacity": 2e6}}
    state = run_within_limits(simulate({"links": links, "flows": flows, "topics": {"news": news}}), 2)
    assert state["topics"]["news"]["rate"] == pytest.approx(375, rel=0.005)
    assert state["flows"]["f"]["rate"] == pytest.approx(5e5, rel=0.005)
    assert state["topics"]["news"]["limit"] == {"kind": "link", "at": "y"}


def test_a_topic_gives_way_on_a_link_too_narrow_for_both_and_comes_back():
    topics = {
        name: topic(name, {"all": group("b", 10, weight)}, link_cost={"x": 1000})
        for name, weight in (("dear", 50), ("cheap", 1))
    }
    content = {"links": {"x": {"capacity": 15000}}, "topics": topics, "events": [{"at": 3, "stop": "dear"}]}
    simulation = simulate(content)
    got = run_within_limits(simulation, 2.9)["topics"]
    assert (got["dear"]["rate"], got["cheap"]["rate"]) == (pytest.approx(15, rel=0.002), 0)
    assert got["cheap"]["admitted"] == {"all": 0}
    got = run_within_limits(simulation, 5)["topics"]
    assert (got["cheap"]["rate"], got["cheap"]["admitted"]) == (pytest.approx(15, rel=0.002), {"all": 10})


def test_a_host_on_the_way_prices_its_cpu():
    topics = {
        name: topic(name, {"all": group("b", 1, weight, kind="log")}, host_cost={"via": 2})
        for name, weight in (("one", 1), ("three", 3))
    }
    got = simulate({"hosts": {"via": {"cpu": 800}}, "topics": topics}, 3).state()["topics"]
    assert [got[name]["rate"] for name in topics] == pytest.approx([100, 300], rel=0.005)


def test_a_source_finds_a_better_rate_beyond_a_valley():
    # From the minimum rate up, each step loses more of the crowd than the few gain, until it is all gone.
    classes = {"few": group("a", 10, 100, kind="power", exponent=0.75), "crowd": group("b", 1000, 30)}
    content = {"hosts": {"b": {"cpu": 10000}}, "topics": {"t": topic("s", classes)}}
    assert simulate(content, 3).state()["topics"]["t"]["rate"] == 1000


def test_a_class_that_keeps_losing_seats_waits_longer_for_them():
    class_slots, now, waits = ClassSlots(), 0.0, []
    for _ in range(7):
        class_slots.move_to(10, 10, now)
        assert class_slots.count == 10
        class_slots.move_to(5, 10, now)
        waits.append(class_slots.move_to(10, 10, now) - now)
        assert class_slots.count == 5
        now += waits[-1]
    assert waits == sorted(waits) and (waits[0], waits[-1]) == HOLD_RANGE


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"min_rate": 2000}, "is above max_rate"),
        ({"link_cost": {"wam": 1}}, "did you mean 'wan'"),
        ({"classes": {"c": group("b", 1.5, 1)}}, "not a whole number"),
    ],
)
def test_a_faulty_topic_is_refused(keys, cause):
    with pytest.raises(ValueError, match=cause):
        make_scenario({"links": {"wan": {"capacity": 1}}, "topics": {"t": topic("a", {}) | keys}})
