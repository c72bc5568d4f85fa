"""What the published mesh algorithms reach from a cold start, on random meshes, with their hosts in step."""

import argparse
from collections.abc import Sequence
from itertools import islice

from benchmarks.in_step import pulses, steps_of
from benchmarks.random_meshes import Limits, random_mesh
from benchmarks.tables import markdown
from overlayd.meshes.pricing.classic.program import Standing, program
from overlayd.sim.network import Conditions
from overlayd.solver.blocks.meshes import Spread, mesh_efficiency
from overlayd.solver.solver import solve

# Low enough for every mesh that is drawn.
FIXED_RATE = 150e3


def measure(size: int, limits: Limits, rate: float | None, seed: int, horizon: float) -> dict[str, str]:
    scenario = random_mesh(size, seed, limits, rate)
    mesh, best, steps = scenario.meshes["m"], solve(scenario).meshes["m"], steps_of(scenario)
    standings = {host: Standing() for host in steps}
    source, results = standings[mesh.source], []
    running = pulses(steps, {host: program(step, standings[host]) for host, step in steps.items()})

    def note(seconds: float) -> None:
        edges = {(host, to): x for host, own in standings.items() for to, x in own.outbound.items()}
        share = mesh_efficiency(mesh, Spread(source.rate, edges), best)
        results.append(f"{share:.1%} at {seconds:.1f} s, iteration {source.iterations}")

    shown, count = source.outbound, 0
    for count, _ in enumerate(islice(running, round(horizon / Conditions.latency)), 1):
        if source.outbound is not shown:
            shown = source.outbound
            note(count * Conditions.latency)
    # A computation's last rates come with no further pulse.
    if source.outbound is not shown:
        note(count * Conditions.latency)
    return {
        "Goal": mesh.goal,
        "Limits": limits,
        "Hosts": str(size),
        "First rates": results[0] if results else "-",
        f"Within {horizon:g} s": results[-1] if results else "-",
    }


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.mesh_classic", description=__doc__)
    parser.add_argument("--sizes", nargs="+", type=int, default=[10, 50])
    parser.add_argument("--horizon", type=float, default=60.0, help="virtual seconds")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    rows = [
        measure(size, limits, rate, options.seed, options.horizon)
        for rate in (None, FIXED_RATE)
        for limits in ("edges", "hosts")
        for size in options.sizes
    ]
    print(markdown(rows))


if __name__ == "__main__":
    main()
