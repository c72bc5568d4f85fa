"""CPU time and memory of each kind of job at its usual size and at ten times that.

A ratio of 10 is growth in proportion. Memory is the peak of what Python allocates, taken in a second run
because tracing it is slow.
"""

import argparse
import gc
import logging
import sys
import time
import tracemalloc
from collections.abc import Callable, Sequence
from typing import NamedTuple

from benchmarks.growth import broker, files, overlays
from benchmarks.growth.job import Job
from benchmarks.tables import markdown

FACTOR = 10
# A short job is repeated until it has taken this many CPU-seconds, and its fastest run counts.
LEAST_TOTAL = 0.3


class Kind(NamedTuple):
    job: Job
    usual: int
    unit: str


KINDS = {
    "members": Kind(overlays.members, 30, "hosts join a stream, for 2 s"),
    "streams": Kind(overlays.streams, 10, "streams over one hop"),
    "flows": Kind(overlays.program_flows, 20, "program flows on one uplink"),
    "topics": Kind(broker.topics, 10, "topics over one hop"),
    "churn": Kind(overlays.churn, 30, "flows come and go"),
    "scrape": Kind(overlays.scrape, 100, "flows in a scrape and an overview"),
    "consumers": Kind(broker.consumers, 1000, "consumers of one topic"),
    "filters": Kind(broker.filters, 200, "consumers with a filter each"),
    "classes": Kind(broker.classes, 25, "topics with a consumer each"),
    "json": Kind(files.json_scenario, 1000, "flows in a JSON scenario"),
    "yaml": Kind(files.yaml_scenario, 100, "flows in a YAML scenario"),
    "import": Kind(files.topology, 500, "routers in a GML file"),
    "folder": Kind(files.folder, 200, "files packed and unpacked"),
    "file": Kind(files.transfer, 2, "MB sent to two hosts"),
}


def _cpu_seconds(work: Callable[[], object]) -> float:
    began_at = time.process_time()
    work()
    return time.process_time() - began_at


def _peak_bytes(work: Callable[[], object]) -> float:
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _once(job: Job, size: int, meter: Callable[[Callable[[], object]], float]) -> float:
    with job(size) as work:
        gc.collect()
        return meter(work)


def _cost(job: Job, size: int) -> tuple[float, float]:
    times = [_once(job, size, _cpu_seconds)]
    while len(times) < 3 and sum(times) < LEAST_TOTAL:
        times.append(_once(job, size, _cpu_seconds))
    return min(times), _once(job, size, _peak_bytes)


def measure(name: str, scale: float) -> dict[str, str]:
    print(f"Measuring {name}", file=sys.stderr)
    job, usual, unit = KINDS[name]
    size = max(round(usual * scale), 1)
    (cpu, memory), (more_cpu, more_memory) = _cost(job, size), _cost(job, FACTOR * size)
    return {
        "Usual job": f"{size:,} {unit}",
        "CPU (s)": f"{cpu:.3f}",
        "At ten times": f"{more_cpu:.2f}",
        "CPU ratio": f"{more_cpu / cpu:.1f}",
        "Memory (MB)": f"{memory / 1e6:.2f}",
        "At ten times (MB)": f"{more_memory / 1e6:.1f}",
        "Memory ratio": f"{more_memory / memory:.1f}",
    }


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.growth", description=__doc__)
    parser.add_argument("--jobs", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--scale", type=float, default=1, help="of the usual sizes, at most 1")
    options = parser.parse_args(arguments)
    if not 0 < options.scale <= 1:
        parser.error("--scale must be above 0 and at most 1")
    logging.disable()
    try:
        print(markdown([measure(name, options.scale) for name in options.jobs]))
    finally:
        logging.disable(logging.NOTSET)


if __name__ == "__main__":
    main()
