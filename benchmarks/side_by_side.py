"""A relay's throughput per core and added latency, beside its rivals, with 1,200-byte datagrams."""

import argparse
import shutil
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from statistics import median, quantiles

from benchmarks.relay_rigs import CONTENDERS, Contender, Rig
from benchmarks.relaying import SIZE, per_second
from benchmarks.tables import markdown
from tests.processes import wait_until
from tests.traffic import Player

FAN_OUTS = (1, 4)
LIGHT_LOAD = 500
WARM_UP = 1.0


@contextmanager
def playing(contender: Contender, children: int) -> Iterator[tuple[Rig, list[Player]]]:
    with Rig(children) as rig:
        contender.build(rig)
        players = [rig.enter_context(Player(port, LIGHT_LOAD, SIZE)) for port in rig.inputs]
        wait_until(lambda: all(sink.count for sink in rig.sinks), f"data through {contender.title}")
        yield rig, players


def delays(rig: Rig, seconds: float) -> tuple[float, float]:
    """The median and the 99th percentile, in ms."""
    time.sleep(WARM_UP)
    first = rig.sinks[0].count
    time.sleep(seconds)
    found = [1000 * delay for delay in rig.sinks[0].delays[first:]]
    return median(found), quantiles(found, n=100)[-1]


def throughput(rig: Rig, players: list[Player], load: float, seconds: float) -> str:
    """`load` is what all children together should get, in Mbit/s."""
    for sink in rig.sinks:
        sink.keeps = False
    for player in players:
        player.per_second = load * 1e6 / 8 / SIZE / rig.children
    time.sleep(WARM_UP)
    count, busy = per_second([lambda: sum(sink.count for sink in rig.sinks), rig.relay_cpu_seconds], seconds)
    carried = 8 * SIZE * count / 1e6
    per_core = f"{carried / busy:,.0f}" if busy else "no CPU time was counted"
    return per_core if carried > 0.97 * load else f"{per_core} (carried {carried:,.0f})"


def measure(contender: Contender, loads: Sequence[float], seconds: float) -> tuple[list[str], list[str]]:
    """The cells of both tables."""
    with playing(contender, 0) as (rig, _):
        direct = delays(rig, seconds)
    speeds = []
    for children in FAN_OUTS:
        with playing(contender, children) as (rig, players):
            if children == 1:
                relayed = delays(rig, seconds)
            speeds += [throughput(rig, players, load, seconds) for load in loads]
    added = [f"{through - without:.2f}" for through, without in zip(relayed, direct, strict=True)]
    return speeds, [*added, *(f"{middle:.2f}, {tail:.2f}" for middle, tail in (direct, relayed))]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.side_by_side", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CONTENDERS, default=list(CONTENDERS))
    parser.add_argument("--loads", nargs="+", type=float, default=[200, 500], help="Mbit/s to all children")
    parser.add_argument("--duration", type=float, default=2.5, help="seconds for each measurement")
    options = parser.parse_args(arguments)
    if not all(0 < value < 1e6 for value in (options.duration, *options.loads)):
        parser.error("--duration and --loads must be above 0")
    loads = [
        f"{count} {'child' if count == 1 else 'children'}, {load:g} out"
        for count in FAN_OUTS
        for load in options.loads
    ]
    latencies = ["Added median", "Added 99th percentile", "Chain without the relay", "Chain with it"]
    headings = [["Mbit/s sent per core", *loads], ["Latency (ms)", *latencies]]
    tables: list[list[dict[str, str]]] = [[], []]
    for contender in map(CONTENDERS.get, options.only):
        print(f"Measuring {contender.title}", file=sys.stderr)
        if shutil.which(contender.program):
            cells = measure(contender, options.loads, options.duration)
        else:
            cells = ["not installed"] * len(loads), ["not installed"] * len(latencies)
        for table, heading, row in zip(tables, headings, cells, strict=True):
            table.append(dict(zip(heading, [contender.title, *row], strict=True)))
    print("\n\n".join(map(markdown, tables)))


if __name__ == "__main__":
    main()
