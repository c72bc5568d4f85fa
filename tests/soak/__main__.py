"""Runs the fault simulator on many seeds. A failure names its seed, which replays it exactly."""

import argparse
import logging
import traceback
from concurrent.futures import ProcessPoolExecutor

from tests.soak.faults import run_seed


def attempt(seed):
    logging.disable()
    try:
        return run_seed(seed)
    except Exception:
        print(f"seed {seed}: {traceback.format_exc(limit=-1)}", flush=True)
        return None


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.soak", description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=1000)
    settings = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(attempt, range(settings.first, settings.first + settings.seeds)))
    times = sorted(took for took in outcomes if took is not None)
    if times:
        print(f"settled again in {times[len(times) // 2]:.1f} s at the median, {times[-1]:.1f} s at most")
    print(f"{len(times)} passed, {len(outcomes) - len(times)} failed")
    return len(times) < len(outcomes)


if __name__ == "__main__":
    raise SystemExit(main())
