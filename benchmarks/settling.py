"""Settling time and control messages of both controllers, on generated trees in the simulator."""

import argparse
import sys
from collections.abc import Sequence
from itertools import product

from benchmarks.run import Run
from benchmarks.step_search import best_run, effort_for
from benchmarks.tables import markdown
from overlayd.config.host.controller import ControlSettings
from overlayd.config.scenario.schema import Scenario
from overlayd.solver.generate import random_scenario
from overlayd.solver.solver import solve

ALGORITHMS = ("classic", "adaptive")
OWNERS = ("sender", "receiver")
# The paper's bounds on every flow, in bit/s.
MIN_RATE, MAX_RATE = 1e6, 35e6


def paper_tree(hosts: int, seed: int) -> Scenario:
    return random_scenario(hosts, seed, min_rate=MIN_RATE, max_rate=MAX_RATE)


def measure(algorithm: str, hosts: int, seed: int, owner: str, loss: float, horizon: float | None) -> Run:
    scenario = paper_tree(hosts, seed)
    optimum = solve(scenario).rates
    effort = effort_for(hosts)
    if horizon is not None:
        effort = effort._replace(horizon=horizon)

    def start(**tuning: float) -> Run:
        control = ControlSettings.model_validate({"algorithm": algorithm, "owner": owner, **tuning})
        return Run(scenario, optimum, control, loss)

    if algorithm == "classic":
        return best_run(lambda step: start(step=step), effort, _advance_aloud)
    run = start()
    _advance_aloud(run, effort.horizon)
    return run


def _advance_aloud(run: Run, horizon: float) -> None:
    label = f"  step {run.control.step:g}:" if run.control.step else " "
    print(label, end=" ", file=sys.stderr, flush=True)
    for second in range(int(run.time) + 1, int(horizon) + 1):
        run.advance(second)
        if run.settled:
            break
        print(end=".", file=sys.stderr, flush=True)
    run.advance(horizon)
    print(f" {_settling(run)} s, efficiency {run.final_efficiency:.2%}", file=sys.stderr)


def _settling(run: Run) -> str:
    return f"{run.settling_time:.2f}" if run.settled else f"> {run.time:g}"


def _row(run: Run, seed: int, loss: float) -> dict[str, str]:
    return {
        "Hosts": f"{run.hosts:,}",
        "Seed": str(seed),
        "Loss": f"{100 * loss:g}%",
        "Owner": run.control.owner,
        "Algorithm": run.control.algorithm,
        "Step": f"{run.control.step:g}" if run.control.step else "",
        "Settling (s)": _settling(run),
        "At 99% (s)": f"{run.efficient_since:.2f}" if run.efficient_since <= run.time else "",
        "Messages/host": f"{'' if run.settled else '> '}{run.messages_per_host:,.0f}",
        "Final efficiency": f"{run.final_efficiency:.2%}",
        "Final datagrams/host/s": f"{run.final_datagram_rate:.1f}",
        "Simulated (s)": f"{run.time:.2f}",
        "CPU (s)": f"{run.cpu_seconds:.1f}",
        "Wall (s)": f"{run.wall_seconds:.1f}",
    }


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.settling", description=__doc__)
    parser.add_argument("--sizes", nargs="+", type=int, default=[10, 100, 1000], metavar="HOSTS")
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3, 4, 5], help="one tree for each")
    parser.add_argument("--losses", nargs="+", type=float, default=[0, 0.02], help="shares of datagrams")
    parser.add_argument("--algorithms", nargs="+", choices=ALGORITHMS, default=ALGORITHMS)
    parser.add_argument("--owners", nargs="+", choices=OWNERS, default=OWNERS)
    parser.add_argument("--horizon", type=float, help="virtual seconds until a run is given up")
    options = parser.parse_args(arguments)
    if min(options.sizes) < 2 or min(options.seeds) < 0:
        parser.error("a tree needs at least 2 hosts and a seed of 0 or more")
    if not all(0 <= loss < 1 for loss in options.losses):
        parser.error("a loss is at least 0 and under 1")
    if options.horizon is not None and not options.horizon > 0:
        parser.error("--horizon must be above 0")

    rows = {}
    cases = product(options.algorithms, options.sizes, options.losses, options.seeds, options.owners)
    for algorithm, hosts, loss, seed, owner in cases:
        print(
            f"{algorithm}, {hosts:,} hosts, loss {loss:g}, seed {seed}, owned by the {owner}", file=sys.stderr
        )
        run = measure(algorithm, hosts, seed, owner, loss, options.horizon)
        rows[hosts, loss, seed, OWNERS.index(owner), algorithm] = _row(run, seed, loss)
    print(markdown([rows[case] for case in sorted(rows)]))


if __name__ == "__main__":
    main()
