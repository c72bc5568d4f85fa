"""Runs the papers' worked examples in the simulator, and prints each published result beside ours."""

import argparse
import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks import lrgp
from benchmarks.tables import markdown
from overlayd.config.host.controller import ControlSettings
from overlayd.config.loader import load_scenario
from overlayd.config.quantities import MEGABIT
from overlayd.config.scenario.checks import make_scenario
from overlayd.config.scenario.schema import Scenario
from overlayd.sim.simulation import Simulation

FIVE_FLOWS = Path(__file__).parent.parent / "configs" / "five-flows.yaml"
NEAR = 0.01


class Example(NamedTuple):
    name: str
    scenario: Scenario
    read: Callable[[Simulation], float]
    published: float


def examples() -> Iterator[Example]:
    yield Example("Five flows: utility", load_scenario(FIVE_FLOWS), _utility, 4.852)
    tandem = _bounded({"f1": (["l1", "l2", "l3"], 24), "f2": (["l1", "l2", "l3"], 3)})
    yield Example("Tandem: the first flow's rate", tandem, _first_rate, 1.5803)
    two_hops = _bounded({"f1": (["l1"], 1), "f2": (["l2"], 1), "f3": (["l1", "l2"], 3)})
    yield Example("Two hops: the first flow's rate", two_hops, _first_rate, 2.1071)
    for exponent, utility in lrgp.PUBLISHED.items():
        name = f"Topics: utility for {f'x^{exponent}' if exponent else 'ln(1 + x)'}"
        yield Example(name, make_scenario(lrgp.workload(exponent)), _utility, utility)


def _bounded(flows: dict[str, tuple[list[str], float]]) -> Scenario:
    """From each flow's route and bound."""
    links = {link for route, _ in flows.values() for link in route}
    document: dict[str, Any] = {
        "links": {link: {"capacity": 5e6, "degradation": {"kind": "log"}} for link in sorted(links)},
        "flows": {
            name: {"from": f"{name}-from", "to": f"{name}-to", "route": route, "max_degradation": bound}
            for name, (route, bound) in flows.items()
        },
    }
    return make_scenario(document)


def _utility(simulation: Simulation) -> float:
    return simulation.state()["utility"] or 0.0


def _first_rate(simulation: Simulation) -> float:
    return simulation.rates()["f1"] / MEGABIT


def outcome(example: Example, algorithm: str, horizon: float) -> str:
    """The last figure, and since when it has been near the published one."""
    simulation = Simulation(example.scenario, ControlSettings.model_validate({"algorithm": algorithm}))
    reached, near_since = 0.0, None
    for time in simulation.samples(horizon):
        reached = example.read(simulation)
        if abs(reached / example.published - 1) > NEAR:
            near_since = None
        elif near_since is None:
            near_since = time
    return _figure(reached) + ("" if near_since is None else f" ({near_since:.2f} s)")


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value > 1000 else f"{value:.4f}".rstrip("0")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("--algorithms", nargs="+", choices=("adaptive", "classic"))
    parser.add_argument("--horizon", type=float, default=10.0, help="virtual seconds")
    options = parser.parse_args(arguments)
    logging.getLogger("overlayd").addHandler(logging.NullHandler())
    algorithms = options.algorithms or ("adaptive", "classic")
    rows = [
        {"Example": example.name, "Paper": _figure(example.published)}
        | {algorithm: outcome(example, algorithm, options.horizon) for algorithm in algorithms}
        for example in examples()
    ]
    print(markdown(rows))


if __name__ == "__main__":
    main()
