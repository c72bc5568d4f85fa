"""Plays one path once. Every figure comes from the bottleneck or the receiver's output."""

import math
import pathlib
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from tempfile import TemporaryDirectory
from typing import NamedTuple

import psutil

from benchmarks.paths import carriers
from benchmarks.paths.bottleneck import Bottleneck
from benchmarks.paths.link import Link, emulated
from benchmarks.paths.path import Path
from benchmarks.paths.traffic import Arrivals, sink, source, transfer

SENDERS = {"overlayd": "overlayd", "cubic": "CUBIC", "bbr": "BBR", "srt": "SRT"}
THIS_CHECKOUT = pathlib.Path(__file__).parents[2]
# From choosing time 0 until it comes.
LEAD = 0.1


@dataclass(frozen=True)
class Sender:
    kind: str = "overlayd"
    checkout: pathlib.Path = THIS_CHECKOUT
    # Where the daemons' configs and logs are kept.
    folder: pathlib.Path | None = None
    srt_options: str = ""


class Figures(NamedTuple):
    # Over capacity.
    payload: float
    # The 95th percentile, in seconds.
    wait: float
    dropped: float
    # In bit/s.
    capacity: float


class Outcome(NamedTuple):
    figures: Figures
    missed_aims: list[str]
    # Of each second, the warm-up included.
    timeline: list[Figures]
    # How far to trust the run.
    emulator_lateness: float
    emulator_missed: int
    machine_busy: float


def play(path: Path, sender: Sender) -> Outcome:
    with (
        emulated(path) as link,
        sending(link, path, sender, path.offered, path.latency) as (origin, arrivals),
    ):
        # Each call gives the share since the one before.
        psutil.cpu_percent()
        time.sleep(origin + path.duration - time.monotonic())
        busy, record = psutil.cpu_percent() / 100, link.record()

    def between(start: float, end: float) -> Figures:
        return _figures(path, record.bottleneck, arrivals.bits(origin + start, origin + end), start, end)

    whole = between(path.warm_up, path.duration)
    timeline = [between(second, second + 1) for second in range(math.floor(path.duration))]
    missed_aims = path.aim.missed_by(whole.payload, whole.wait, whole.dropped)
    return Outcome(whole, missed_aims, timeline, record.lateness, record.missed, busy)


@contextmanager
def sending(
    link: Link, path: Path, sender: Sender, rate: float, latency: float
) -> Iterator[tuple[float, Arrivals]]:
    """Starts the stream and the path's other traffic together. Gives that moment, and what arrives."""
    is_stream = sender.kind in ("overlayd", "srt")
    with ExitStack() as running:
        enter = running.enter_context
        if is_stream:
            arrivals = enter(sink(link.receiver.namespace))
        if sender.kind == "overlayd":
            folder = sender.folder or pathlib.Path(enter(TemporaryDirectory(prefix="overlayd-")))
            folder.mkdir(parents=True, exist_ok=True)
            enter(carriers.overlayd(link.sender, [link.receiver], latency, sender.checkout, folder))
        elif sender.kind == "srt":
            enter(carriers.srt(link, latency, path.round_trip, sender.srt_options))
        origin = time.monotonic() + LEAD
        link.start(origin)
        if is_stream:
            enter(source(link.sender.namespace, rate, origin))
        else:
            arrivals = enter(transfer(link.sender, link.receiver, sender.kind, origin))
        for _ in range(path.tcp):
            enter(transfer(link.sender, link.receiver, "cubic", origin))
        if path.busy_return:
            enter(transfer(link.receiver, link.sender, "cubic", origin))
        yield origin, arrivals


def _figures(path: Path, bottleneck: Bottleneck, delivered: float, start: float, end: float) -> Figures:
    room = path.capacity.bits_between(start, end)
    payload = delivered / room if room else 0.0
    return Figures(payload, bottleneck.wait(start, end), bottleneck.dropped(start, end), room / (end - start))
