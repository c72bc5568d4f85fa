"""Real daemons under churn and data of every kind. Fails unless their memory and descriptors stay level."""

import argparse
import asyncio
import sys
import time
from collections.abc import Iterator, Sequence
from statistics import median
from typing import NamedTuple

import psutil

from benchmarks.endurance_work import Workload
from benchmarks.tables import markdown
from tests.processes import temporary_daemons

# The run is cut into this many periods. Caches fill during the first two, so the third is the baseline.
PERIODS = 5
BASELINE = 2
SAMPLES = 60
# The allocator takes memory in steps of a megabyte.
MEMORY_SLACK = 1.1e6
# A host's TCP connections depend on its place in the trees.
DESCRIPTOR_SLACK = 2
# The share of steps that may fail, since hosts are killed in the middle of them.
FAILURE_SLACK = 0.05


class Reading(NamedTuple):
    memory: float
    descriptors: int
    threads: int


async def watch(workload: Workload, duration: float) -> dict[str, list[Reading]]:
    """For each lasting daemon and period: the median memory, and the fewest descriptors and threads."""
    processes = {name: psutil.Process(daemon.process.pid) for name, daemon in workload.lasting.items()}
    readings: dict[str, list[Reading]] = {name: [] for name in processes}
    for period in range(PERIODS):
        samples = []
        for _ in range(SAMPLES):
            await asyncio.sleep(duration / PERIODS / SAMPLES)
            samples.append([(p.memory_info().rss, p.num_fds(), p.num_threads()) for p in processes.values()])
        for name, own in zip(processes, zip(*samples, strict=True), strict=True):
            memory, descriptors, threads = zip(*own, strict=True)
            readings[name].append(Reading(median(memory), min(descriptors), min(threads)))
        latest = ", ".join(f"{name} {own[-1].memory / 1e6:.1f} MB" for name, own in readings.items())
        print(f"Period {period + 1} of {PERIODS}: {latest}", file=sys.stderr)
    return readings


def growth(readings: Sequence[Reading]) -> Iterator[str]:
    before, after = readings[BASELINE], readings[-1]
    if after.memory > before.memory + MEMORY_SLACK:
        yield f"memory grew by {(after.memory - before.memory) / 1e6:.1f} MB"
    if after.descriptors > before.descriptors + DESCRIPTOR_SLACK:
        yield f"descriptors grew by {after.descriptors - before.descriptors}"
    if after.threads > before.threads:
        yield f"threads grew by {after.threads - before.threads}"


async def measure(workload: Workload, duration: float) -> dict[str, list[Reading]]:
    async with asyncio.TaskGroup() as tasks:
        work = tasks.create_task(workload.run())
        readings = await watch(workload, duration)
        work.cancel()
    return readings


def report(workload: Workload, readings: dict[str, list[Reading]], seconds: float) -> str:
    hosts = [
        {
            "Host": name,
            "Resident memory (MB) in each fifth": ", ".join(f"{r.memory / 1e6:.1f}" for r in own),
            "Descriptors": ", ".join(str(r.descriptors) for r in own),
            "Threads": ", ".join(str(r.threads) for r in own),
            "Share of a core": f"{workload.lasting[name].cpu_seconds() / seconds:.1%}",
        }
        for name, own in readings.items()
    ]
    work = [
        {"Work": what, "Done": f"{done:,}", "Failed": str(workload.failed[what])}
        for what, done in workload.done.items()
    ]
    return f"{markdown(hosts)}\n\n{markdown(work)}"


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.endurance", description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    options = parser.parse_args(arguments)
    if not 0 < options.minutes < 1e6:
        parser.error("--minutes must be above 0")
    with temporary_daemons() as daemons:
        workload, began_at = Workload(daemons), time.monotonic()
        try:
            workload.start()
            readings = asyncio.run(measure(workload, 60 * options.minutes))
            print(report(workload, readings, time.monotonic() - began_at))
        finally:
            workload.close()
            for daemon in daemons.started:
                if "Traceback" in daemon.log:
                    sys.exit(f"{daemon.config['name']} met an internal error:\n{daemon.log[-4000:]}")
    faults = [f"{name}: {fault}" for name, own in readings.items() for fault in growth(own)]
    faults += [
        f"{what}: {done} done, {workload.failed[what]} failed"
        for what, done in workload.done.items()
        if not done or workload.failed[what] > FAILURE_SLACK * done
    ]
    if faults:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    main()
