"""Hosts join a throughput mesh and then leave it, ten at a time. How soon is it back at 99% of the optimum?

The hosts are those of the published experiment: uplinks of 0.6 to 0.9 Mbit/s and downlinks of 1.5 to 4.5. The
coordinator picks the neighbours. The rate is the smallest cut of the enacted edge rates, and is held
against a bound that no choice of neighbours could beat.
"""

import argparse
import logging
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from math import inf
from random import Random
from statistics import median
from typing import NamedTuple

from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from benchmarks.in_step import pulses, steps_of
from benchmarks.tables import markdown
from overlayd.cluster.planner import CoordinatorConfig
from overlayd.config.host.controller import ControlSettings
from overlayd.config.quantities import MEGABIT
from overlayd.config.scenario.checks import make_scenario
from overlayd.meshes.planner.neighbours import Neighbourhood
from overlayd.meshes.pricing.classic.program import Standing, program
from overlayd.meshes.pricing.classic.rounds import Rounds
from overlayd.sim.network import Conditions
from tests.simulated import Overlay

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


class Experiment(ABC):
    def __init__(self, seed: int, limit: float) -> None:
        self._random = Random(seed)
        self._limit = limit
        # Each receiver's uplink and downlink.
        self._limits: dict[str, tuple[float, float]] = {}

    def joins(self, hosts: int) -> Iterator[Outcome]:
        for first in range(0, hosts, BATCH):
            joining = [f"h{number}" for number in range(first, min(first + BATCH, hosts))]
            for name in joining:
                self._limits[name] = self._random.uniform(*UPLINKS), self._random.uniform(*DOWNLINKS)
            yield self._recover(joining, [])

    def departures(self) -> Iterator[Outcome]:
        while len(self._limits) > BATCH:
            leaving = self._random.sample(sorted(self._limits), BATCH)
            for name in leaving:
                del self._limits[name]
            yield self._recover([], leaving)

    @abstractmethod
    def _recover(self, joining: list[str], leaving: list[str]) -> Outcome: ...

    def _bound(self) -> float:
        uplinks, downlinks = zip(*self._limits.values(), strict=True)
        return min(SOURCE_UPLINK, (SOURCE_UPLINK + sum(uplinks)) / len(uplinks), *downlinks)

    def _smallest_cut(self, rates: dict[tuple[str, str], int], enough: float = 0.0) -> float:
        """Or any cut that is less than `enough`."""
        nodes = {name: node for node, name in enumerate((SOURCE, *self._limits))}
        ends = ([nodes[sender] for sender, _ in rates], [nodes[receiver] for _, receiver in rates])
        graph = csr_array((list(rates.values()), ends), shape=(len(nodes), len(nodes)), dtype="int32")
        smallest = float(graph.sum(axis=0)[1:].min())
        for node in range(1, len(nodes)):
            if smallest >= enough:
                smallest = min(smallest, maximum_flow(graph, 0, node).flow_value)
        return smallest


class Simulated(Experiment):
    def __init__(self, algorithm: str, seed: int, limit: float) -> None:
        super().__init__(seed, limit)
        control = ControlSettings.model_validate({"algorithm": algorithm})
        self._overlay = Overlay(seed=seed, coordinator_config=CoordinatorConfig(control=control))
        self._overlay.start(SOURCE, uplink=SOURCE_UPLINK)
        self._overlay.network.act(SOURCE, lambda host: host.parts["meshes"].allocation.offer(MESH))
        self._overlay.run_until(
            lambda: MESH in self._overlay.hosts[SOURCE].parts["meshes"].allocation.members
        )
        self._allocator = self._overlay.hosts[SOURCE].parts["meshes"].allocation.members[MESH].allocator

    def _recover(self, joining: list[str], leaving: list[str]) -> Outcome:
        network, allocator, bound = self._overlay.network, self._allocator, self._bound()
        for name in joining:
            self._overlay.start(name, uplink=self._limits[name][0], downlink=self._limits[name][1])
            network.act(name, lambda host: host.parts["meshes"].allocation.take_part(True))
        for name in leaving:
            network.act(name, lambda host: host.leave())
        began_at = changed_at = network.now
        before, back, rates, reached = allocator.iterations, (inf, 0), {}, 0.0
        while network.now < began_at + self._limit and (back[0] == inf or network.now < changed_at + QUIET):
            self._overlay.run(SAMPLE)
            if (latest := self._edge_rates()) != rates:
                rates, changed_at = latest, network.now
                reached = self._smallest_cut(rates, BACK * bound)
            now = (network.now - began_at, allocator.iterations - before)
            back = min(back, now) if reached >= BACK * bound else (inf, now[1])
        for name in leaving:
            network.crash(name)
        return Outcome(len(self._limits), bound, self._smallest_cut(rates), *back)

    def _edge_rates(self) -> dict[tuple[str, str], int]:
        parts = {
            name: self._overlay.hosts[name].parts["meshes"].allocation.parts.get(MESH)
            for name in (SOURCE, *self._limits)
        }
        return {
            (sender, receiver): round(rate * MEGABIT)
            for sender, part in parts.items()
            for receiver, rate in (part.outbound.items() if part else ())
            if rate and receiver in parts
        }


class InStep(Experiment):
    """The programs of `classic` and the coordinator's choice of neighbours, without the cost of messages."""

    def __init__(self, seed: int, limit: float) -> None:
        super().__init__(seed, limit)
        self._neighbourhood = Neighbourhood(SOURCE)
        self._standings = {SOURCE: Standing()}

    def _recover(self, joining: list[str], leaving: list[str]) -> Outcome:
        steps, bound = self._steps(), self._bound()
        standings = self._standings = {host: self._standings.get(host) or Standing() for host in steps}
        source, before, seconds = standings[SOURCE], standings[SOURCE].iterations, inf
        source.rate = 0
        running = pulses(steps, {host: program(step, standings[host]) for host, step in steps.items()})
        for count, _ in enumerate(islice(running, round(self._limit / Conditions.latency)), 1):
            if source.rate >= BACK * bound:
                seconds = count * Conditions.latency
                break
        rates = {(a, b): x for a, own in standings.items() for b, x in own.outbound.items() if b in steps}
        return Outcome(len(steps) - 1, bound, self._smallest_cut(rates), seconds, source.iterations - before)

    def _steps(self) -> dict[str, Rounds]:
        hosts = {SOURCE: {"uplink": SOURCE_UPLINK}}
        hosts |= {host: {"uplink": up, "downlink": down} for host, (up, down) in self._limits.items()}
        self._neighbourhood.follow({host: own["uplink"] for host, own in hosts.items()}, lambda *_: False)
        edges = [{"from": sender, "to": receiver} for sender, receiver in self._neighbourhood.pairs()]
        meshes = {MESH: {"source": SOURCE, "edges": edges}}
        return steps_of(make_scenario({"hosts": hosts, "meshes": meshes}))


WAYS: dict[str, Callable[[int, float], Experiment]] = {
    "adaptive": partial(Simulated, "adaptive"),
    "classic": partial(Simulated, "classic"),
    "classic-in-step": InStep,
}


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
    }


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.mesh_churn", description=__doc__)
    parser.add_argument("--hosts", type=int, default=200)
    parser.add_argument("--algorithms", nargs="+", choices=WAYS, default=["adaptive", "classic-in-step"])
    parser.add_argument("--limit", type=float, default=30.0, help="virtual seconds allowed for a batch")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--verbose", action="store_true", help="print each batch")
    options = parser.parse_args(arguments)
    logging.getLogger("overlayd").addHandler(logging.NullHandler())
    rows = []
    for algorithm in options.algorithms:
        experiment = WAYS[algorithm](options.seed, options.limit)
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
