"""A relay's throughput per core and the delay through it, beside its rivals, with 1,200-byte datagrams."""

import argparse
import os
import shutil
import sys
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from statistics import median, quantiles

from benchmarks.relay_rigs import CONTENDERS, Contender, Rig
from benchmarks.relaying import SIZE, per_second
from benchmarks.tables import markdown, spread
from tests.processes import wait_until
from tests.traffic import Player

FAN_OUTS = {1: "1 child", 4: "4 children"}
CHAINS = {0: "No relay", 1: "One relay"}
LIGHT_LOAD = 1000
WARM_UP = 1.0
# A relay that carries less of its load than this has not kept up.
KEPT_UP = 0.97


@contextmanager
def playing(contender: Contender, children: int, times_delay: bool) -> Iterator[tuple[Rig, list[Player]]]:
    with Rig(children, times_delay, contender.has_offload) as rig:
        contender.build(rig)
        players = [rig.enter_context(Player(port, LIGHT_LOAD, SIZE)) for port in rig.inputs]
        wait_until(lambda: all(sink.count for sink in rig.sinks), f"data through {contender.title}")
        yield rig, players


def delays(contender: Contender, children: int, seconds: float) -> list[float]:
    """Of each datagram, from the player to the sink, in ms."""
    with playing(contender, children, times_delay=True) as (rig, _):
        time.sleep(WARM_UP)
        first = rig.sinks[0].count
        time.sleep(seconds)
        return [1000 * delay for delay in rig.sinks[0].delays[first:]]


def throughput(rig: Rig, players: list[Player], load: float, seconds: float) -> tuple[float, float]:
    """Mbit/s for each core, and the share carried of the `load` that all children together should get."""
    for sink in rig.sinks:
        sink.keeps = False
    for player in players:
        player.per_second = load * 1e6 / 8 / SIZE / rig.children
    time.sleep(WARM_UP)
    count, busy = per_second([lambda: sum(sink.count for sink in rig.sinks), rig.relay_cpu_seconds], seconds)
    carried = 8 * SIZE * count / 1e6
    # The kernel counts CPU time in hundredths of a second.
    return carried / max(busy, 0.01 / seconds), carried / load


class Results:
    """One contender's, over all runs, by the heading of their column."""

    def __init__(self, contender: Contender) -> None:
        self._contender = contender
        self._speeds: dict[str, list[tuple[float, float]]] = defaultdict(list)
        self._delays: dict[str, list[float]] = defaultdict(list)

    def add_run(self, loads: Sequence[float], seconds: float) -> None:
        print(f"Measuring {self._contender.title}", file=sys.stderr)
        for children, chain in CHAINS.items():
            self._delays[chain] += delays(self._contender, children, seconds / 2)
        for children, fan_out in FAN_OUTS.items():
            with playing(self._contender, children, times_delay=False) as (rig, players):
                for load in loads:
                    self._speeds[f"{fan_out}, {load:g}"].append(throughput(rig, players, load, seconds))

    def speed_row(self) -> dict[str, str]:
        row = {"Mbit/s for each core": self._contender.title}
        for heading, runs in self._speeds.items():
            per_core, carried = zip(*runs, strict=True)
            shortfall = f", carrying {spread(carried, '.0%')}" if min(carried) < KEPT_UP else ""
            row[heading] = spread(per_core, ",.0f") + shortfall
        return row

    def delay_row(self) -> dict[str, str]:
        return {"Delay: median, 99% (ms)": self._contender.title} | {
            chain: f"{median(found):.2f}, {quantiles(found, n=100)[-1]:.2f}"
            for chain, found in self._delays.items()
        }


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.side_by_side", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CONTENDERS, default=list(CONTENDERS))
    parser.add_argument("--loads", nargs="+", type=float, default=[200, 500], help="Mbit/s to all children")
    parser.add_argument("--duration", type=float, default=5, help="seconds at each load; half for delay")
    parser.add_argument("--runs", type=int, default=3, help="of each contender, in turns")
    options = parser.parse_args(arguments)
    if not all(0 < value < 1e6 for value in (options.duration, options.runs, *options.loads)):
        parser.error("--duration, --runs and --loads must be above 0")
    results = []
    for contender in (CONTENDERS[name] for name in options.only):
        if not shutil.which(contender.program):
            print(f"Left out: {contender.title}, which is not installed\n")
        elif not contender.has_offload and os.geteuid():
            print(f"Left out: {contender.title}, which needs root\n")
        else:
            results.append(Results(contender))
    for result in results * options.runs:
        result.add_run(options.loads, options.duration)
    if results:
        print(markdown([result.speed_row() for result in results]), end="\n\n")
        print(markdown([result.delay_row() for result in results]))


if __name__ == "__main__":
    main()
