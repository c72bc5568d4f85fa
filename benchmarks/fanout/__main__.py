"""Topic deliveries per second to 1,000 consumers on loopback, beside nats-server.

The consumers share the machine with the server, so the figure to compare is the one for each core that the
server uses.
"""

import argparse
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.fanout import servers
from benchmarks.fanout.crowd import PAYLOAD_BYTES, Crowd, Load, Outcome
from benchmarks.tables import markdown, spread
from overlayd.runtime.descriptors import allow_many_connections

LOADS = (
    Load("50 a second", 1, 50),
    Load("1,000 a second", 1, 1000),
    Load("Flat out, one by one", 1),
    Load("Flat out, 100 at once", 100),
)
OURS = "overlayd, WebSocket"
SERVERS = {
    OURS: servers.overlayd,
    "nats-server, WebSocket": partial(servers.nats, over_websocket=True),
    "nats-server, TCP": partial(servers.nats, over_websocket=False),
    "nats-server, TCP, one core": partial(servers.nats, over_websocket=False, on_one_core=True),
}


def measure(name: str, consumers: int, duration: float) -> dict[Load, Outcome]:
    print(f"Measuring {name}", file=sys.stderr)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="overlayd-")))
        crowd = Crowd(stack.enter_context(SERVERS[name](folder)), consumers, stack)
        crowd.run(LOADS[-1], duration / 10)
        return {load: crowd.run(load, duration) for load in LOADS}


def _per_core(outcome: Outcome) -> float:
    # The kernel counts CPU time in hundredths of a second.
    return outcome.deliveries / max(outcome.server_cpu, 0.01)


def _row(load: Load, name: str, runs: list[Outcome]) -> dict[str, str]:
    return {
        f"Messages of {PAYLOAD_BYTES} bytes": load.name,
        "Server": name,
        "Thousands a second for each core": spread([_per_core(run) / 1e3 for run in runs], ",.0f"),
        "Thousands a second": spread([run.deliveries / run.seconds / 1e3 for run in runs], ",.0f"),
        "Median delay (ms)": spread([run.median_delay * 1e3 for run in runs], ".1f"),
        "Server cores": f"{median(run.server_cpu / run.seconds for run in runs):.2f}",
        "Client cores": f"{median(run.own_cpu / run.seconds for run in runs):.2f}",
    }


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fanout", description=__doc__)
    parser.add_argument("--consumers", type=int, default=1000)
    parser.add_argument("--duration", type=float, default=3, help="seconds for each server and load")
    parser.add_argument("--runs", type=int, default=3, help="of each server, in turns")
    options = parser.parse_args(arguments)
    if not (1 <= options.consumers <= 10_000 and 0 < options.duration <= 5 and options.runs > 0):
        # After 30 s, servers expect answers to their pings.
        parser.error("take 1 to 10,000 consumers, up to 5 seconds, and at least one run")
    allow_many_connections()
    names = list(SERVERS) if servers.has_nats() else [OURS]
    runs = [
        {name: measure(name, options.consumers, options.duration) for name in names}
        for _ in range(options.runs)
    ]
    print(markdown([_row(load, name, [run[name][load] for run in runs]) for load in LOADS for name in names]))
    if not servers.has_nats():
        print("\nLeft out: nats-server, which is not installed")


if __name__ == "__main__":
    main()
