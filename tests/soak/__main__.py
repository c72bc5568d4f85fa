"""Runs the fault simulator on many seeds. A failure names its seed, which replays it exactly."""

import argparse
import logging
import os
import sys
import time
import traceback
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

from tests.soak.messaging import Messaging
from tests.soak.ordeal import SEEDS_PER_OVERLAY, Ordeal
from tests.soak.releases import Releases
from tests.soak.shipping import Shipping

KINDS = {"rates": Ordeal, "data": Shipping, "topics": Messaging, "files": Releases}
PROGRESS_EVERY = 50


class Outcome(NamedTuple):
    """`healing` is None if the seed failed."""

    seed: int
    healing: float | None
    checks: int
    excused_checks: int
    cpu_seconds: float


def attempt(kind, seed):
    logging.disable()
    began_at, ordeal, healing = time.process_time(), KINDS[kind](seed), None
    try:
        ordeal.suffer()
        healing = ordeal.settle()
    except Exception as error:
        cause = error if isinstance(error, AssertionError) and error.args else traceback.format_exc()
        print("\n  ".join([f"seed {seed}: {cause}", *ordeal.story]), flush=True)
    return Outcome(seed, healing, *ordeal.tally(), time.process_time() - began_at)


def summary(outcomes):
    times = sorted((outcome.healing, outcome.seed) for outcome in outcomes if outcome.healing is not None)
    _, _, checks, excused, cpu_seconds = zip(*outcomes, strict=True)
    parts = [
        f"{len(times):,} passed, {len(outcomes) - len(times):,} failed",
        f"{sum(checks):,} checks, {sum(excused) / (sum(checks) or 1):.1%} of them excused",
        f"{sum(cpu_seconds) / len(outcomes):.2f} CPU-s a seed",
    ]
    if times:
        (median, _), (longest, seed) = times[len(times) // 2], times[-1]
        parts.append(f"healed in {median:.2f} s at the median, {longest:.2f} s at most (seed {seed})")
    return "; ".join(parts)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.soak", description=__doc__)
    parser.add_argument("kind", choices=KINDS, help="a scenario's rates, mixed data, a topic, or files")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, default=1000, help="how many")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes; by default, one a core")
    options = parser.parse_args()
    if options.first < 0 or min(options.seeds, options.jobs) < 1:
        parser.error("--first must be 0 or more, and --seeds and --jobs 1 or more")
    seeds, outcomes = range(options.first, options.first + options.seeds), []
    with ProcessPoolExecutor(options.jobs) as pool:
        for outcome in pool.map(partial(attempt, options.kind), seeds, chunksize=SEEDS_PER_OVERLAY):
            outcomes.append(outcome)
            if len(outcomes) % PROGRESS_EVERY == 0 and len(outcomes) < len(seeds):
                print(summary(outcomes), file=sys.stderr, flush=True)
    print(summary(outcomes))
    return any(outcome.healing is None for outcome in outcomes)


if __name__ == "__main__":
    raise SystemExit(main())
