"""Many real daemons on one machine: how close they come to the optimum, and what they cost."""

import argparse
import asyncio
import sys
from collections.abc import Sequence
from math import inf
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from benchmarks.run import judge
from benchmarks.settling import paper_tree
from benchmarks.tables import markdown
from overlayd.config.host.controller import ControlSettings
from overlayd.solver.solver import solve
from overlayd.testbed.processes import MAX_HOSTS, Testbed, TestbedError

SETTLE_LIMIT = 60.0
# Asking every daemon for its state takes time from them all.
SAMPLE_GAP = 0.5


async def measure(hosts: int, seed: int, transport: str, hold: float) -> dict[str, str]:
    scenario = paper_tree(hosts, seed)
    optimum = solve(scenario).rates

    async def sample() -> tuple[float, bool]:
        flows = (await testbed.state())["flows"]
        return judge(scenario, {name: flow["rate"] for name, flow in flows.items()}, optimum)

    with TemporaryDirectory(prefix="overlayd-") as folder:
        async with Testbed(scenario, ControlSettings(), transport, Path(folder)) as testbed:
            clock = asyncio.get_running_loop().time
            began_at = clock()
            await testbed.start(lambda count: print(f"\r{count} of {hosts} started", end="", file=sys.stderr))
            start_up = clock() - began_at
            print(file=sys.stderr)
            settled_at, held = inf, []
            while testbed.time < settled_at + hold:
                reached, is_good = await sample()
                settled_at, held = (min(settled_at, testbed.time), [*held, reached]) if is_good else (inf, [])
                if not is_good and testbed.time > SETTLE_LIMIT:
                    raise TestbedError(
                        f"not settled after {SETTLE_LIMIT:g} s; the efficiency is {reached:.2%}"
                    )
                await asyncio.sleep(SAMPLE_GAP)
            daemons = [psutil.Process(process.pid) for process in testbed.processes.values()]
            cpu_before, rest_began_at = _cpu_seconds(daemons), clock()
            await asyncio.sleep(hold)
            cores = (_cpu_seconds(daemons) - cpu_before) / (clock() - rest_began_at)
            final, _ = await sample()
            memory = sum(daemon.memory_full_info().pss for daemon in daemons)
            log = next(iter(testbed.hosts.values())).log.read_text()
    return {
        "Daemons": str(hosts),
        "Start-up (s)": f"{start_up:.0f}",
        "Settled after (s)": f"{settled_at:.1f}",
        "Least efficiency since": f"{min(*held, final):.2%}",
        "Final efficiency": f"{final:.2%}",
        "Evictions": str(log.count(" is gone")),
        "Cores at rest": f"{cores:.2f}",
        "Memory in all (GB)": f"{memory / 1e9:.1f}",
    }


def _cpu_seconds(daemons: Sequence[psutil.Process]) -> float:
    return float(sum(times.user + times.system for times in map(psutil.Process.cpu_times, daemons)))


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.crowd", description=__doc__)
    parser.add_argument("--hosts", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1, help="of the generated tree")
    parser.add_argument("--transport", choices=("udp", "tcp"), default="udp")
    parser.add_argument("--hold", type=float, default=10, help="seconds to stay settled, and then to rest")
    options = parser.parse_args(arguments)
    if not (2 <= options.hosts <= MAX_HOSTS and options.seed >= 0 and 0 < options.hold < inf):
        parser.error(f"--hosts must be from 2 to {MAX_HOSTS}, --seed 0 or more, and --hold above 0")
    try:
        print(markdown([asyncio.run(measure(options.hosts, options.seed, options.transport, options.hold))]))
    except TestbedError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
