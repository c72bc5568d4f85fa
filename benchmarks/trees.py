"""The rates that trees give their subscribers: simple rules for choosing parents, beside ours."""

import argparse
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from math import inf
from statistics import geometric_mean, mean

from benchmarks.audience import PUBLISHER, PUBLISHER_UPLINK, STREAM, Audience, Viewer
from benchmarks.tables import markdown
from overlayd.config.host.streams import DEFAULT_CHILDREN
from overlayd.config.scenario.checks import make_scenario
from overlayd.solver.solver import solve

JOINS_PER_SECOND = 4


def _attach(names: Iterable[str], merit: Callable[[str, str, int], float]) -> dict[str, str]:
    """Each in turn takes the member with a free slot that has most merit for it, given its children."""
    parents: dict[str, str] = {}
    for name in names:
        children = Counter(parents.values())
        free = [member for member in (PUBLISHER, *parents) if children[member] < DEFAULT_CHILDREN]
        parents[name] = max(free, key=lambda member: merit(member, name, children[member]))
    return parents


def nearest_rule(audience: Audience) -> dict[str, str]:
    """The paper's tree, as if each joiner knew its distance to every member."""
    return _attach(audience.viewers, lambda member, name, _: -audience.latency(member, name))


def widest_rule(audience: Audience, is_sorted: bool) -> dict[str, str]:
    """It knows the limits that our hosts declare. If `is_sorted`, those that can pass on most join first."""
    viewers = {PUBLISHER: Viewer(PUBLISHER_UPLINK, inf)} | audience.viewers
    best_first = sorted(audience.viewers, key=lambda name: (min(viewers[name]), viewers[name]), reverse=True)
    return _attach(
        best_first if is_sorted else audience.viewers,
        lambda member, _, children: min(viewers[member].downlink, viewers[member].uplink / (children + 1)),
    )


def judge(audience: Audience, parents: Mapping[str, str]) -> tuple[float, float, float]:
    """At the tree's optimal rates: their geometric mean, the lowest, and the mean delay from the top."""
    hosts = {PUBLISHER: {"uplink": PUBLISHER_UPLINK}} | {n: v._asdict() for n, v in audience.viewers.items()}
    flows = {n: {"from": p, "to": n, "parent": p if p in parents else None} for n, p in parents.items()}
    rates = solve(make_scenario({"hosts": hosts, "flows": flows})).rates.values()

    def delay(name: str) -> float:
        return audience.latency(name, parents[name]) + delay(parents[name]) if name in parents else 0.0

    return geometric_mean(rates), min(rates), mean(map(delay, parents))


def measure(size: int, seeds: int, duration: float) -> list[dict[str, str]]:
    results: dict[str, list[tuple[float, ...]]] = {}
    for seed in range(seeds):
        print(f"{size} hosts, seed {seed}", file=sys.stderr)
        audience = Audience(size, seed)
        overlay = audience.gather(by_rate=True, joins_per_second=JOINS_PER_SECOND)
        stream_trees = overlay.coordinator.planners["streams"].stream_trees
        trees = {
            "the paper's": (nearest_rule(audience), 0),
            "widest, as joined": (widest_rule(audience, is_sorted=False), 0),
            "widest, sorted": (widest_rule(audience, is_sorted=True), 0),
            "`trees: nearest`": (audience.gather(False, JOINS_PER_SECOND).parents(STREAM), 0),
            "ours, as joined": (overlay.parents(STREAM), stream_trees.moves_for_gain),
        }
        overlay.run(duration)
        overlay.run_until(lambda tree=stream_trees.trees[STREAM]: not tree.moves)
        trees[f"ours, {duration:g} s later"] = (overlay.parents(STREAM), stream_trees.moves_for_gain)
        for rule, (parents, moves) in trees.items():
            results.setdefault(rule, []).append((*judge(audience, parents), moves))
    papers = [run[0] for run in results["the paper's"]]
    rows = []
    for rule, runs in results.items():
        typical, lowest, delays, moves = zip(*runs, strict=True)
        gains = [ours / theirs for ours, theirs in zip(typical, papers, strict=True)]
        rows.append(
            {
                "Hosts": str(size),
                "Rule": rule,
                "Typical rate (Mbit/s)": f"{geometric_mean(typical) / 1e6:.2f}",
                "Gain": f"{geometric_mean(gains):.1f} ({min(gains):.1f} to {max(gains):.1f})",
                "Lowest rate (Mbit/s)": f"{geometric_mean(lowest) / 1e6:.2f}",
                "Delay (ms)": f"{mean(delays) * 1000:.0f}",
                "Moves": f"{mean(moves):.0f}",
            }
        )
    return rows


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.trees", description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[20, 100])
    parser.add_argument("--seeds", type=int, default=5, help="audiences of each size")
    parser.add_argument("--duration", type=float, default=120, help="virtual seconds to allow for moves")
    options = parser.parse_args(arguments)
    print(markdown([row for size in options.sizes for row in measure(size, options.seeds, options.duration)]))


if __name__ == "__main__":
    main()
