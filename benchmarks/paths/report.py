"""The outcomes of paths, for people and for programs."""

from collections.abc import Sequence
from typing import Any

from benchmarks.paths.path import Path
from benchmarks.paths.play import SENDERS, Outcome
from benchmarks.tables import spread


def row(path: Path, sender: str, runs: Sequence[Outcome]) -> dict[str, str]:
    missed = dict.fromkeys(aim for run in runs for aim in run.missed_aims)
    met = f"{sum(not run.missed_aims for run in runs)} of {len(runs)}"
    return {
        "Path": path.name,
        "Sender": SENDERS[sender],
        "Payload": spread([run.figures.payload for run in runs], ".1%"),
        "Queueing, 95% (ms)": spread([1000 * run.figures.wait for run in runs], ".1f"),
        "Dropped": spread([run.figures.dropped for run in runs], ".2%"),
        "Aims met": f"{met}; missed {', '.join(missed)}" if missed else met,
        "Emulator late, 99% (ms)": f"{1000 * max(run.emulator_lateness for run in runs):.1f}",
        "Machine busy": f"{max(run.machine_busy for run in runs):.0%}",
    }


def entry(path: Path, sender: str, run: Outcome, has_timeline: bool) -> dict[str, Any]:
    return {
        "path": path.name,
        "sender": sender,
        **run.figures._asdict(),
        "aim": path.aim.model_dump(exclude_none=True),
        "met": not run.missed_aims,
        "missed": run.missed_aims,
        "emulator": {"lateness": run.emulator_lateness, "missed": run.emulator_missed},
        "machine_busy": run.machine_busy,
    } | ({"timeline": [second._asdict() for second in run.timeline]} if has_timeline else {})


def summary(path: Path, sender: str, run: Outcome) -> str:
    payload, wait, dropped, _ = run.figures
    text = f"{path.name}, {SENDERS[sender]}: {payload:.1%}, {1000 * wait:.1f} ms, {dropped:.2%} dropped"
    if run.emulator_missed:
        text += f"; the emulator itself lost {run.emulator_missed} packets"
    return text


def timeline(run: Outcome) -> str:
    lines = (
        f"{second:6} {at.capacity / 1e6:8.2f} {at.payload:8.1%} {1000 * at.wait:9.1f} {at.dropped:8.1%}"
        for second, at in enumerate(run.timeline)
    )
    return "\n".join(["second   Mbit/s  payload  wait, ms  dropped", *lines])
