"""Fuzzes the project's parsers with atheris. An input that fails is kept, and `make test` then replays it."""

import argparse
import logging
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.fuzz import targets
from tests.fuzz.cases import FINDINGS

MAX_INPUT_BYTES = 8192
HANG_SECONDS = 30
MAX_MEGABYTES = 1024
# Each input seeds a whole simulation, which tracing would only slow down.
UNTRACED = ("member", "coordinator")


def fuzz(name, seconds, corpus):
    """libFuzzer ends the process."""
    import atheris

    with atheris.instrument_imports(include=["tests.fuzz.targets" if name in UNTRACED else "overlayd"]):
        target = targets.load(name)
    logging.disable()
    FINDINGS.mkdir(exist_ok=True)
    for number, sample in enumerate(target.SAMPLES):
        (corpus / str(number)).write_bytes(sample)
    options = {
        "max_total_time": seconds,
        "max_len": MAX_INPUT_BYTES,
        "timeout": HANG_SECONDS,
        "rss_limit_mb": MAX_MEGABYTES,
        "report_slow_units": HANG_SECONDS,
        "artifact_prefix": f"{FINDINGS / name}-",
    }
    atheris.Setup([name, str(corpus), *(f"-{key}={value}" for key, value in options.items())], target.check)
    atheris.Fuzz()


def passes(name, seconds):
    with tempfile.TemporaryDirectory() as corpus:
        command = [sys.executable, "-m", "tests.fuzz", name, f"--seconds={seconds}", f"--corpus={corpus}"]
        run = subprocess.run(
            command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace"
        )
    lines = run.stdout.splitlines()
    print(f"{name}:", "\n".join(["FAILED", *lines[-60:]]) if run.returncode else lines[-1], flush=True)
    return not run.returncode


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=f"any of {', '.join(targets.NAMES)}")
    parser.add_argument("--seconds", type=int, default=60, help="for each target (default: 60)")
    parser.add_argument("--corpus", type=Path, help="a folder in which one target keeps its inputs")
    settings = parser.parse_args()
    if unknown := set(settings.targets) - set(targets.NAMES):
        parser.error(f"there is no target {min(unknown)!r}; choose from {', '.join(targets.NAMES)}")
    if settings.seconds < 1:
        parser.error("--seconds must be at least 1")
    if settings.corpus:
        if len(settings.targets) != 1:
            parser.error("--corpus takes exactly one target")
        settings.corpus.mkdir(parents=True, exist_ok=True)
        fuzz(settings.targets[0], settings.seconds, settings.corpus)
    outcomes = [passes(name, settings.seconds) for name in settings.targets or targets.NAMES]
    return not all(outcomes)


if __name__ == "__main__":
    raise SystemExit(main())
