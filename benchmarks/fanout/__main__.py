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
from tempfile import TemporaryDirectory

from benchmarks.fanout import servers
from benchmarks.fanout.crowd import PAYLOAD_BYTES, Crowd, Load, Outcome
from benchmarks.tables import markdown
from overlayd.daemon.descriptors import allow_many_connections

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
}
_FIGURES = (
    "Deliveries/s",
    "Server cores",
    "Per core",
    "overlayd's ratio",
    "Median delay (ms)",
    "Client cores",
)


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


def _figures(outcome: Outcome, ours: Outcome) -> list[str]:
    return [
        f"{outcome.deliveries / outcome.seconds:,.0f}",
        f"{outcome.server_cpu / outcome.seconds:.2f}",
        f"{_per_core(outcome):,.0f}",
        "" if outcome is ours else f"{_per_core(ours) / _per_core(outcome):.2f}",
        f"{outcome.median_delay * 1e3:.1f}",
        f"{outcome.own_cpu / outcome.seconds:.2f}",
    ]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fanout", description=__doc__)
    parser.add_argument("--consumers", type=int, default=1000)
    parser.add_argument("--duration", type=float, default=3, help="seconds for each server and load")
    options = parser.parse_args(arguments)
    if not (1 <= options.consumers <= 10_000 and 0 < options.duration <= 5):
        # After 30 s, servers expect answers to their pings.
        parser.error("take 1 to 10,000 consumers, and up to 5 seconds")
    allow_many_connections()
    names = list(SERVERS) if servers.has_nats() else [OURS]
    outcomes = {name: measure(name, options.consumers, options.duration) for name in names}
    rows = [
        [load.name, name, *_figures(outcomes[name][load], outcomes[OURS][load])]
        for load in LOADS
        for name in names
    ]
    if not servers.has_nats():
        rows.append(["All", "nats-server", "not installed", *[""] * (len(_FIGURES) - 1)])
    headings = (f"Messages of {PAYLOAD_BYTES} bytes", "Server", *_FIGURES)
    print(markdown([dict(zip(headings, row, strict=True)) for row in rows]))


if __name__ == "__main__":
    main()
