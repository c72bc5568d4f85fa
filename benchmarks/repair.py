"""What repair costs and what stays lost, for one simulated stream on long paths that lose datagrams."""

import argparse
import logging
from collections.abc import Sequence

from benchmarks.tables import markdown
from overlayd.cluster.planner import CoordinatorConfig
from overlayd.sim.network import Conditions
from tests.streaming import Studio

# Round trip, latency and loss each way.
PATHS = (
    (0.08, 0.32, 0.01),
    (0.15, 0.4, 0.02),
    (0.2, 0.3, 0.05),
    (0.6, 0.3, 0.001),
    (0.6, 0.3, 0.02),
    (0.6, 0.3, 0.1),
)
PER_SECOND, SIZE = 520, 1200
WARM_UP = 8.0


def measure(round_trip: float, latency: float, loss: float, seconds: float, seed: int) -> dict[str, str]:
    studio = Studio(Conditions(round_trip / 2), seed, CoordinatorConfig(discover="off"))
    studio.chain("a", publication={"latency": latency})
    studio.network.conditions = Conditions(round_trip / 2, loss=loss)
    studio.play(PER_SECOND, SIZE)
    studio.run(WARM_UP)
    first, began_at = len(studio.sent["live", 0]), studio.network.now
    studio.run(seconds)
    studio.finish()
    sent, outbound = len(studio.sent["live", 0]), studio.state("origin")["outbound"]["live/origin>a"]
    arrivals = zip(studio.numbers("a"), studio.arrived_at["a"], strict=True)
    waits = [at - began_at - (n - first) / PER_SECOND - round_trip / 2 for n, at in arrivals if n >= first]
    return {
        "Round trip": f"{1000 * round_trip:.0f} ms",
        "Latency": f"{1000 * latency:.0f} ms",
        "Loss each way": f"{100 * loss:g}%",
        "Repairs": f"{outbound['repairs'] / sent:.1%}",
        "Parity": f"{outbound.get('parity_packets', 0) / sent:.1%}",
        "Lost": f"{sent - first - len(waits):,} of {sent - first:,}",
        "Longest wait": f"{1000 * max(waits):.0f} ms",
    }


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    logging.disable(logging.WARNING)
    print(markdown([measure(*path, options.seconds, options.seed) for path in PATHS]))


if __name__ == "__main__":
    main()
