"""A large simulated audience joins, a tenth of it crashes at once, and the rest settle again."""

import argparse
import logging
import sys
import time
from collections.abc import Sequence
from random import Random

from benchmarks.audience import STREAM, Audience
from benchmarks.tables import markdown
from overlayd.solver.quality import efficiency
from overlayd.solver.solver import solve
from tests.overuse import strain
from tests.simulated import Overlay

JOINS_PER_SECOND = 200
SETTLED, PEAK = 0.99, 1.02
LIMIT = 60.0
SAMPLE = 0.25


def is_whole(overlay: Overlay, viewers: set[str]) -> bool:
    """Whether these hosts and no others are in the tree, and each is fed by one that is alive."""
    parents = overlay.parents(STREAM)
    is_fed = parents.keys() == viewers and all(parent in overlay.hosts for parent in parents.values())
    return (
        is_fed
        and overlay.coordinator.planners["streams"].stream_trees.trees[STREAM].parents.keys() == viewers
    )


def settle(overlay: Overlay) -> float:
    """Runs until the rates are the optimum of the tree as it then stands, and returns their efficiency."""
    for _ in range(round(LIMIT / SAMPLE)):
        scenario, rates = overlay.as_scenario(), overlay.rates()
        if rates.keys() == scenario.flows.keys():
            reached = efficiency(scenario, rates, solve(scenario).rates)
            if reached >= SETTLED and strain(scenario, scenario.capacities, rates)[1] <= PEAK:
                return reached
        overlay.run(SAMPLE)
    raise TimeoutError(f"the rates did not settle in {LIMIT:g} s")


def measure(size: int, seed: int) -> dict[str, str]:
    cpu_before, audience = time.process_time(), Audience(size, seed)
    overlay = audience.gather(by_rate=True, joins_per_second=JOINS_PER_SECOND)
    joined_at = overlay.network.now
    settle(overlay)
    crashed_at = overlay.network.now
    print(f"{size} hosts have joined and settled", file=sys.stderr)
    victims = Random(seed).sample(list(audience.viewers), size // 10)
    for name in victims:
        overlay.network.crash(name)
    survivors = audience.viewers.keys() - victims
    healing = overlay.run_until(lambda: is_whole(overlay, survivors))
    reached = settle(overlay)
    return {
        "Hosts": f"{size:,}",
        "All fed (s)": f"{joined_at:.1f}",
        "Settled (s)": f"{crashed_at:.1f}",
        "Fed again after the crash (s)": f"{healing:.1f}",
        "Settled again (s)": f"{overlay.network.now - crashed_at:.1f}",
        "Efficiency then": f"{reached:.2%}",
        "CPU (s)": f"{time.process_time() - cpu_before:.0f}",
    }


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.healing", description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[100, 1000])
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args(arguments)
    logging.getLogger("overlayd").addHandler(logging.NullHandler())
    print(markdown([measure(size, options.seed) for size in options.sizes]))


if __name__ == "__main__":
    main()
