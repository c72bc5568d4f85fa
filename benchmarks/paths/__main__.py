"""Plays paths between real programs in network namespaces, and says which aims are met. Needs root."""

import argparse
import json
import pathlib
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from itertools import product

from benchmarks.paths import report
from benchmarks.paths.busy import busy_cores
from benchmarks.paths.options import add_common, checked, exits_on_failure
from benchmarks.paths.path import PATHS, Path, load_path
from benchmarks.paths.play import SENDERS, Outcome, Sender, play
from benchmarks.tables import markdown
from overlayd.config.errors import InputError


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paths", description=__doc__)
    add = parser.add_argument
    add("paths", nargs="*", metavar="FILE", help=f"path files, or any of {', '.join(PATHS)}; all by default")
    add("--sender", action="append", choices=SENDERS, help="overlayd by default; may be repeated")
    add_common(parser, None)
    add("--busy", action="store_true", help="keep every core busy with other processes")
    add("--json", action="store_true", help="print a list with an entry for each run")
    add("--timeline", action="store_true", help="also give the figures of each second")
    add("--jobs", type=int, default=1, help="how many runs to play at once")
    add("--dir", type=pathlib.Path, help="keep the daemons' configs and logs here")
    settings = checked(parser, arguments)
    if settings.jobs < 1:
        parser.error("--jobs must be above 0")
    try:
        paths = [PATHS.get(name) or load_path(pathlib.Path(name)) for name in settings.paths or PATHS]
    except InputError as error:
        parser.error(str(error))
    if duration := settings.duration:
        paths = [replace(path, duration=duration, warm_up=min(path.warm_up, duration / 2)) for path in paths]
    settings.paths = paths
    return settings


def outcomes(settings: argparse.Namespace) -> Iterator[tuple[Path, str, Outcome]]:
    paths, senders = [], []
    for run, path, kind in product(range(settings.runs), settings.paths, settings.sender or ["overlayd"]):
        folder = settings.dir and settings.dir.absolute() / f"{path.name}-{run + 1}"
        paths.append(path)
        senders.append(Sender(kind, settings.checkout, folder))
    with busy_cores() if settings.busy else nullcontext(), ProcessPoolExecutor(settings.jobs) as pool:
        played = (pool.map if settings.jobs > 1 else map)(play, paths, senders)
        yield from zip(paths, (sender.kind for sender in senders), played, strict=True)


def main(arguments: Sequence[str] | None = None) -> None:
    settings = parse(arguments)
    runs: dict[tuple[Path, str], list[Outcome]] = {}
    try:
        with exits_on_failure():
            for path, sender, outcome in outcomes(settings):
                runs.setdefault((path, sender), []).append(outcome)
                print(report.summary(path, sender, outcome), file=sys.stderr)
                if settings.timeline and not settings.json:
                    print(f"{path.name}, {SENDERS[sender]}\n{report.timeline(outcome)}\n", flush=True)
    finally:
        if settings.json:
            entries = [report.entry(*key, run, settings.timeline) for key in runs for run in runs[key]]
            print(json.dumps(entries, indent=2))
        elif runs:
            print(markdown([report.row(*key, runs[key]) for key in runs]))


if __name__ == "__main__":
    main()
