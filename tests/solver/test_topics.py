"""The solver with topics."""

import math

import numpy as np
import pytest

from overlayd.config.scenario.checks import make_scenario
from overlayd.config.scenario.timeline import phases
from overlayd.solver.admission import search
from overlayd.solver.blocks.topics import Service
from overlayd.solver.solver import solve
from tests.overuse import strain
from tests.solver.markets import brute_force, judge, tiny_plan


def topic(classes, **terms):
    specs = {
        label: {"host": host, "consumers": count, "cost": 1, "utility": {"kind": "log1p", "weight": weight}}
        for label, (host, count, weight) in classes.items()
    }
    return {"source": "s", "min_rate": 10, "max_rate": 100, "classes": specs} | terms


@pytest.mark.parametrize(("seed", "with_flow"), [(0, False), (2, False), (1, True)])
def test_tiny_cases_reach_what_brute_force_does(seed, with_flow):
    plan = tiny_plan(seed, with_flow)
    solution = solve(make_scenario(plan))
    services = solution.topics.values()
    counts, rates = [list(s.admitted.values()) for s in services], [np.array(s.rate) for s in services]
    assert judge(plan, counts, rates) == pytest.approx(solution.utility)
    assert solution.utility >= brute_force(plan) - 1e-6
    assert not solution.is_proved


def test_a_host_or_topic_that_admits_nobody_costs_nothing():
    topics = {
        "cheap": topic({"near": ("a", 10, 1), "far": ("b", 10, 0.01)}, host_cost={"b": 50}),
        "dear": topic({"gold": ("b", 10, 5)}),
        "futile": topic({"few": ("a", 1, 0.01)}, host_cost={"b": 50}),
    }
    solution = solve(make_scenario({"hosts": {"b": {"cpu": 500}}, "topics": topics}))
    assert solution.topics == {
        "cheap": (pytest.approx(100), {"near": 10, "far": 0}),
        "dear": (pytest.approx(50), {"gold": 10}),
        "futile": (0, {"few": 0}),
    }
    assert solution.cpus["b"] == pytest.approx((500, 500, 5 / 51))


def test_a_search_repeats_exactly():
    scenario = make_scenario(tiny_plan(2))
    assert solve(scenario) == solve(scenario)


def test_a_cpu_that_minimum_rates_fill_exactly():
    scenario = make_scenario(
        {"hosts": {"a": {"cpu": 330}}, "topics": {"t": topic({"c": ("a", 99, 1)}, host_cost={"a": 3})}}
    )
    solution = solve(scenario)
    assert solution.topics == {"t": (10, {"c": 30})}
    assert solution.cpus["a"].price == pytest.approx(math.log(11) / 10)
    assert strain(scenario, {}, {}, solution.topics) == (0, 1)
    assert strain(scenario, {}, {}, {"t": Service(10, {"c": 63})}) == (0, 2)


def test_events_take_away_topics_and_classes():
    topics = {"t": topic({"x": ("a", 2, 1), "y": ("b", 3, 1)}), "empty": topic({})}
    scenario = make_scenario({"topics": topics, "events": [{"at": 0, "crash": "b"}, {"at": 1, "stop": "t"}]})
    first, second = (solve(scenario, situation) for _, situation in phases(scenario))
    assert first.topics["t"] == (pytest.approx(100), {"x": 2, "y": 0})
    assert (second.topics, second.is_proved) == ({"empty": (0, {})}, True)


def test_more_topics_than_are_searched_at_once_share_a_link(monkeypatch):
    monkeypatch.setattr(search, "_MAX_TOPICS", 4)
    topics = {
        f"t{n}": topic({"c": ("a", n, 1)}, link_cost={"l": 1000}, min_rate=0, max_rate=1000)
        for n in range(1, 8)
    }
    scenario = make_scenario({"links": {"l": {"capacity": 273_000}}, "topics": topics})
    solution = solve(scenario)
    assert [service.rate for service in solution.topics.values()] == pytest.approx(range(9, 70, 10))
    assert (solution.link_prices["l"], solution.loads["l"]) == pytest.approx((100, 273_000))
