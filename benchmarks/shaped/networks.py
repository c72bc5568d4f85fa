"""The networks that are measured."""

from argparse import Namespace
from collections.abc import Callable, Mapping
from pathlib import Path

from overlayd.config.loader import load_scenario
from overlayd.config.scenario.checks import make_scenario
from overlayd.config.scenario.schema import Event, Scenario
from overlayd.solver.generate import random_scenario
from overlayd.solver.solver import solve

EXAMPLE = Path(__file__).parents[2] / "configs/five-flows.yaml"
RANDOM_HOSTS = 20
DEFAULT_SEED = 7
# Low enough that two cores carry every daemon and every router. Lower still, and one packet would
# take most of the 20 ms that a queue may last.
LEAST_CORE_CAPACITY, MOST_CORE_CAPACITY = 1.5e6, 4.5e6
ACCESS_CAPACITY = 10e6
LEAST_SHARED_BOTTLENECKS = 2
# Per Mbit/s. The solver leaves a trace of a price on links that limit nothing.
LEAST_PRICE = 0.01


def one_link(capacity: float) -> Scenario:
    flows = {"f": {"from": "a", "to": "b", "route": ["l"]}}
    return make_scenario({"links": {"l": {"capacity": capacity}}, "flows": flows})


def random_network(seed: int, scale: float = 1.0) -> Scenario:
    """Wide access links, and a narrow core in which the flows of different senders meet."""
    drawn = random_scenario(
        RANDOM_HOSTS,
        seed,
        domains=3,
        routers_per_domain=6,
        max_children=2,
        capacity_range=(scale * LEAST_CORE_CAPACITY, scale * MOST_CORE_CAPACITY),
    )
    links = {
        name: link if _is_core(name) else link.model_copy(update={"capacity": scale * ACCESS_CAPACITY})
        for name, link in drawn.links.items()
    }
    scenario = make_scenario({"links": links, "flows": drawn.flows})
    if len(shared_core_bottlenecks(scenario)) < LEAST_SHARED_BOTTLENECKS:
        raise SystemExit(f"seed {seed} gives too few shared bottlenecks in the core; choose another")
    return scenario


def shared_core_bottlenecks(scenario: Scenario) -> list[str]:
    """Core links that limit the optimum, and that no one sender could divide by itself."""
    return [
        link
        for link, price in solve(scenario).link_prices.items()
        if price > LEAST_PRICE
        and _is_core(link)
        and len({flow.sender for flow in scenario.flows.values() if link in flow.route}) > 1
    ]


def with_starts(scenario: Scenario, starts: Mapping[str, float]) -> Scenario:
    events = tuple(Event(at=at, start=flow) for flow, at in starts.items())
    return make_scenario(
        {
            "hosts": scenario.hosts,
            "links": scenario.links,
            "flows": scenario.flows,
            "paths": scenario.paths,
            "events": events,
        }
    )


def _is_core(link: str) -> bool:
    return not link.endswith(("-up", "-down"))


NETWORKS: dict[str, Callable[[Namespace], Scenario]] = {
    "one-link": lambda settings: one_link(settings.capacity),
    "five-flows": lambda _: load_scenario(EXAMPLE),
    "random": lambda settings: random_network(settings.seed, settings.scale),
}
