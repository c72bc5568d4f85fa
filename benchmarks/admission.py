"""The utility that the simulated hosts reach on random workloads of topics, over what the solver finds."""

import argparse
import logging
import random
from collections.abc import Sequence
from typing import Any

from benchmarks.tables import markdown, spread
from overlayd.config.scenario.checks import make_scenario
from overlayd.config.scenario.schema import Scenario
from overlayd.sim.network import Conditions
from overlayd.sim.simulation import Simulation
from overlayd.solver.solver import solve

HOSTS = ("s0", "s1", "s2")
TOPICS = 6
MESSAGE_BITS = 8000
SHAPES = ({"kind": "log1p"}, *({"kind": "power", "exponent": exponent} for exponent in (0.25, 0.5, 0.75)))
NEAR = 0.995
# A run is judged by its worst moment in these last seconds, so that it cannot pass on a lucky sample.
TAIL = 2.0


def workload(seed: int, is_narrow: bool, is_mixed: bool) -> Scenario:
    """Like the LRGP paper's, whose classes all have the first shape and a cost of 19."""
    draw = random.Random(seed)

    def consumers(host: str) -> dict[str, Any]:
        shape, cost = (draw.choice(SHAPES), draw.uniform(5, 40)) if is_mixed else (SHAPES[0], 19)
        utility = shape | {"weight": 10 ** draw.uniform(0, 2)}
        return {"host": host, "consumers": draw.randint(100, 2000), "cost": cost, "utility": utility}

    def topic(source: str) -> dict[str, Any]:
        hosts = draw.sample(HOSTS, 2)
        return {
            "source": source,
            "min_rate": draw.choice((2, 10, 20)),
            "max_rate": 1000,
            "host_cost": dict.fromkeys(hosts, draw.choice((3, 300, 3000))),
            "link_cost": {"shared": draw.uniform(0.2, 1.8) * MESSAGE_BITS},
            "classes": {f"{host}-{n}": consumers(host) for host in hosts for n in range(draw.randint(1, 3))},
        }

    topics = {f"t{number}": topic(f"p{number}") for number in range(TOPICS)}
    # A narrow link may lack room for all the minimum rates. The wide one limits nothing.
    messages = draw.uniform(30, 120) if is_narrow else 2000 * TOPICS
    hosts = {host: {"cpu": draw.uniform(5e5, 15e5)} for host in HOSTS}
    links = {"shared": {"capacity": messages * MESSAGE_BITS}}
    return make_scenario({"hosts": hosts, "links": links, "topics": topics})


def reached(scenario: Scenario, loss: float, horizon: float) -> float:
    simulation = Simulation(scenario, conditions=Conditions(loss=loss))
    last = (time for time in simulation.samples(horizon) if time >= horizon - TAIL)
    return min(simulation.state()["utility"] or 0.0 for _ in last)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.admission", description=__doc__)
    parser.add_argument("--seeds", type=int, default=6, help="workloads of each of the four kinds")
    parser.add_argument("--losses", nargs="+", type=float, default=[0, 0.02], help="shares of datagrams")
    parser.add_argument("--horizon", type=float, default=10.0, help="virtual seconds")
    options = parser.parse_args(arguments)
    if options.seeds < 1 or not options.horizon > 0 or not all(0 <= loss < 1 for loss in options.losses):
        parser.error("--seeds and --horizon must be above 0, and a loss at least 0 and under 1")
    logging.getLogger("overlayd").addHandler(logging.NullHandler())
    rows = []
    for is_narrow in (False, True):
        for is_mixed in (False, True):
            scenarios = [workload(seed, is_narrow, is_mixed) for seed in range(options.seeds)]
            found = [(scenario, solve(scenario).utility) for scenario in scenarios]
            row = {"Link": "narrow" if is_narrow else "wide", "Classes": "mixed" if is_mixed else "alike"}
            for loss in options.losses:
                shares = [reached(scenario, loss, options.horizon) / best for scenario, best in found]
                near = sum(share >= NEAR for share in shares)
                row[f"{100 * loss:g}% loss"] = (
                    f"{spread(shares, '.1%')}; {near} of {len(shares)} at {NEAR:.1%}"
                )
            rows.append(row)
    print(markdown(rows))


if __name__ == "__main__":
    main()
