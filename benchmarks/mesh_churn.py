"""Hosts join a throughput mesh and then leave it, ten at a time. How soon is it back at 99% of the optimum?

The hosts are those of the published experiment: uplinks of 0.6 to 0.9 Mbit/s and downlinks of 1.5 to 4.5. The
coordinator picks the neighbours. The rate is the smallest cut of the enacted edge rates, and is held
against a bound that no choice of neighbours could beat.
"""

import argparse
import logging
import sys
from collections.abc import Iterator, Sequence
from math import inf
from random import Random
from statistics import median
from typing import NamedTuple

from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from benchmarks.tables import markdown
from overlayd.membership.coordinator import Charter
from overlayd.model.quantities import MEGABIT
from overlayd.model.tuning import ControlSettings
from overlayd.sim.overlay import Overlay

MESH, SOURCE = "content", "source"
SOURCE_UPLINK = 3e6
UPLINKS, DOWNLINKS = (0.6e6, 0.9e6), (1.5e6, 4.5e6)
BATCH = 10
BACK = 0.99
SAMPLE = 0.1
# A batch is over once no edge's rate has changed for this long. That is more than the gap between plans.
QUIET = 1.0


class Outcome(NamedTuple):
    receivers: int
    bound: float
    reached: float
    seconds: float
    iterations: int
    trees: int


class Experiment:
    def __init__(self, algorithm: str, seed: int, limit: float) -> None:
        control = ControlSettings.model_validate({"algorithm": algorithm})
        self._overlay = Overlay(seed=seed, charter=Charter(control=control))
        self._random = Random(seed)
        self._limit = limit
        self._limits: dict[str, tuple[float, float]] = {}
        self._overlay.start(SOURCE, uplink=SOURCE_UPLINK)
        self._overlay.network.act(SOURCE, lambda host: host.meshes.offer(MESH))
        self._overlay.run_until(lambda: MESH in self._overlay.hosts[SOURCE].controller.meshes)
        self._allocator = self._overlay.hosts[SOURCE].controller.meshes[MESH].allocator

    def joins(self, hosts: int) -> Iterator[Outcome]:
        for first in range(0, hosts, BATCH):
            for name in (f"h{number}" for number in range(first, min(first + BATCH, hosts))):
                up, down = self._limits[name] = (
                    self._random.uniform(*UPLINKS),
                    self._random.uniform(*DOWNLINKS),
                )
                self._overlay.start(name, uplink=up, downlink=down)
                self._overlay.network.act(name, lambda host: host.meshes.take_part(True))
            yield self._recover()

    def departures(self) -> Iterator[Outcome]:
        while len(self._limits) > BATCH:
            leaving = self._random.sample(sorted(self._limits), BATCH)
            for name in leaving:
                del self._limits[name]
                self._overlay.network.act(name, lambda host: host.streams.leave())
            yield self._recover()
            for name in leaving:
                self._overlay.network.crash(name)

    def _recover(self) -> Outcome:
        network, allocator = self._overlay.network, self._allocator
        uplinks, downlinks = zip(*self._limits.values(), strict=True)
        bound = min(SOURCE_UPLINK, (SOURCE_UPLINK + sum(uplinks)) / len(uplinks), *downlinks)
        began_at = changed_at = network.now
        before, back, rates, reached = allocator.iterations, (inf, 0), {}, 0.0
        while network.now < began_at + self._limit and (back[0] == inf or network.now < changed_at + QUIET):
            self._overlay.run(SAMPLE)
            if (latest := self._edge_rates()) != rates:
                rates, changed_at = latest, network.now
                reached = self._smallest_cut(rates, BACK * bound)
            now = (network.now - began_at, allocator.iterations - before)
            back = min(back, now) if reached >= BACK * bound else (inf, now[1])
        return Outcome(len(uplinks), bound, self._smallest_cut(rates, 0.0), *back, len(allocator.weights))

    def _edge_rates(self) -> dict[tuple[str, str], int]:
        parts = {name: self._overlay.hosts[name].meshes.parts.get(MESH) for name in (SOURCE, *self._limits)}
        return {
            (sender, receiver): round(rate * MEGABIT)
            for sender, part in parts.items()
            for receiver, rate in (part.outbound.items() if part else ())
            if rate and receiver in parts
        }

    def _smallest_cut(self, rates: dict[tuple[str, str], int], enough: float) -> float:
        """Or any cut that is less than `enough`."""
        nodes = {name: node for node, name in enumerate((SOURCE, *self._limits))}
        ends = ([nodes[sender] for sender, _ in rates], [nodes[receiver] for _, receiver in rates])
        graph = csr_array((list(rates.values()), ends), shape=(len(nodes), len(nodes)), dtype="int32")
        smallest = float(graph.sum(axis=0)[1:].min())
        for node in range(1, len(nodes)):
            if smallest >= enough:
                smallest = min(smallest, maximum_flow(graph, 0, node).flow_value)
        return smallest


def summary(algorithm: str, phase: str, outcomes: list[Outcome]) -> dict[str, str]:
    back = [outcome for outcome in outcomes if outcome.seconds < inf]
    seconds, iterations = [o.seconds for o in back], [o.iterations for o in back]
    return {
        "Algorithm": algorithm,
        "Batches": phase,
        "Back at 99%": f"{len(back)} of {len(outcomes)}",
        "Median / most (s)": f"{median(seconds):.1f} / {max(seconds):.1f}" if back else "-",
        "Iterations": f"{median(iterations):.0f} / {max(iterations)}" if back else "-",
        "Worst end": f"{min(outcome.reached / outcome.bound for outcome in outcomes):.2%}",
        "Most trees": str(max(outcome.trees for outcome in outcomes) or "-"),
    }


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.mesh_churn", description=__doc__)
    parser.add_argument("--hosts", type=int, default=200)
    parser.add_argument("--algorithm", choices=("adaptive", "classic"), help="one to run beside adaptive")
    parser.add_argument("--limit", type=float, default=20.0, help="virtual seconds allowed for a batch")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--verbose", action="store_true", help="print each batch")
    options = parser.parse_args(arguments)
    logging.getLogger("overlayd").addHandler(logging.NullHandler())
    rows = []
    for algorithm in dict.fromkeys(["adaptive", options.algorithm or "adaptive"]):
        experiment = Experiment(algorithm, options.seed, options.limit)
        for phase, batches in (
            ("joins", experiment.joins(options.hosts)),
            ("departures", experiment.departures()),
        ):
            outcomes = []
            for outcome in batches:
                outcomes.append(outcome)
                if options.verbose:
                    print(
                        f"{outcome.receivers} receivers: {outcome.reached / outcome.bound:.2%} "
                        f"of {outcome.bound / MEGABIT:.3f} Mbit/s, {outcome.seconds:.1f} s, "
                        f"{outcome.iterations} iterations",
                        file=sys.stderr,
                    )
            if outcomes:
                rows.append(summary(algorithm, phase, outcomes))
    print(markdown(rows))


if __name__ == "__main__":
    main()
