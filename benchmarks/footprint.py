"""Resident memory and CPU share of settled daemons, on a testbed of the five-flow example."""

import argparse
import asyncio
import sys
import time
from collections.abc import Sequence
from math import inf
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from benchmarks.run import judge
from benchmarks.tables import markdown
from overlayd.config.host.controller import ControlSettings
from overlayd.config.loader import load_scenario
from overlayd.solver.solver import solve
from overlayd.testbed.processes import Testbed, TestbedError

EXAMPLE = Path(__file__).parent.parent / "configs" / "five-flows.yaml"
SETTLE_LIMIT = 30.0
POLL_INTERVAL = 0.1


async def measure(transport: str, rest: float, duration: float) -> list[dict[str, str]]:
    scenario = load_scenario(EXAMPLE)
    optimum = solve(scenario).rates

    async def is_settled() -> bool:
        flows = (await testbed.state())["flows"]
        return judge(scenario, {name: flow["rate"] for name, flow in flows.items()}, optimum)[1]

    with TemporaryDirectory(prefix="overlayd-") as folder:
        async with Testbed(scenario, ControlSettings(), transport, Path(folder)) as testbed:
            print(f"Starting {len(testbed.hosts)} daemons", file=sys.stderr)
            await testbed.start()
            while not await is_settled():
                if testbed.time > SETTLE_LIMIT:
                    raise TestbedError(f"the rates did not settle in {SETTLE_LIMIT:g} s")
                await asyncio.sleep(POLL_INTERVAL)
            print(f"Settled; resting for {rest:g} s, then measuring for {duration:g} s", file=sys.stderr)
            await asyncio.sleep(rest)
            daemons = {name: psutil.Process(process.pid) for name, process in testbed.processes.items()}
            rows = await _watch(daemons, duration)
            if not await is_settled():
                raise TestbedError("the rates did not stay settled")
    return rows


async def _watch(daemons: dict[str, psutil.Process], duration: float) -> list[dict[str, str]]:
    """Makes no HTTP request, since answering would count against the daemons."""
    before, began_at = {name: _cpu_seconds(daemon) for name, daemon in daemons.items()}, time.monotonic()
    await asyncio.sleep(duration)
    elapsed = time.monotonic() - began_at
    return [
        {
            "Host": name,
            "Resident memory (MB)": f"{daemon.memory_info().rss / 1e6:.1f}",
            "Share of a core": f"{(_cpu_seconds(daemon) - before[name]) / elapsed:.2%}",
        }
        for name, daemon in daemons.items()
    ]


def _cpu_seconds(daemon: psutil.Process) -> float:
    times = daemon.cpu_times()
    return float(times.user + times.system)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.footprint", description=__doc__)
    parser.add_argument("--transport", choices=("udp", "tcp"), default="udp")
    parser.add_argument("--rest", type=float, default=3, help="seconds between settling and measuring")
    parser.add_argument("--duration", type=float, default=30, help="seconds to measure for")
    options = parser.parse_args(arguments)
    if not (0 <= options.rest < inf and 0 < options.duration < inf):
        parser.error("--rest must be 0 or more, and --duration above 0")
    try:
        print(markdown(asyncio.run(measure(options.transport, options.rest, options.duration))))
    except TestbedError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
