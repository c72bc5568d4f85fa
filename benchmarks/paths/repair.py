"""What a stream loses on a long, lossy path with little time for repairs, beside SRT. Needs root."""

import argparse
import time
from collections.abc import Sequence
from itertools import product
from math import inf
from typing import NamedTuple

from benchmarks.paths.link import emulated
from benchmarks.paths.options import add_common, checked, exits_on_failure
from benchmarks.paths.path import DATAGRAM_BYTES, Path, steady
from benchmarks.paths.play import Sender, sending
from benchmarks.tables import markdown, spread
from overlayd.config.quantities import parse_duration, parse_rate, parse_share

CAPACITY, QUEUE = 20e6, 0.1
DURATION, WARM_UP = 60.0, 5.0
# SRT delivers one trip and its latency after the source. Later than that by this many seconds is late.
GRACE = 0.03
# Each one's title, kind and options for SRT.
WAYS = {
    "overlayd": ("overlayd", "overlayd", ""),
    "srt": ("SRT", "srt", ""),
    "srt-eager": ("SRT, repeating at every report", "srt", "retransmitalgo=0"),
    "srt-fec": (
        "SRT, the same with FEC",
        "srt",
        "retransmitalgo=0&packetfilter=fec,cols:10,rows:5,arq:always",
    ),
}


class Outcome(NamedTuple):
    sent: int
    lost: int
    late: int
    # The 99th percentile, from input to output.
    delay: float
    # IP packets toward the receiver, over the stream's payload.
    cost: float


def measure(path: Path, sender: Sender, rate: float, latency: float) -> Outcome:
    due = path.round_trip / 2 + latency + GRACE
    with emulated(path) as link, sending(link, path, sender, rate, latency) as (origin, arrivals):
        # The stream goes on, so that the last datagrams that count are repaired like any others.
        time.sleep(origin + path.duration + 2 * due - time.monotonic())
        bottleneck = link.record().bottleneck
    first, last = (round(moment * rate / 8 / DATAGRAM_BYTES) for moment in (path.warm_up, path.duration))
    delays = sorted(arrivals.delays[number] for number in range(first, last) if number in arrivals.delays)
    return Outcome(
        last - first,
        last - first - len(delays),
        sum(delay > due for delay in delays),
        delays[int(0.99 * len(delays))] if delays else inf,
        bottleneck.bits(path.warm_up, path.duration) / rate / (path.duration - path.warm_up),
    )


def row(way: str, runs: list[Outcome]) -> dict[str, str]:
    return {
        "Sender": WAYS[way][0],
        "Lost": spread([run.lost / run.sent for run in runs], ".3%"),
        "Datagrams lost": f"{sum(run.lost for run in runs)} of {sum(run.sent for run in runs):,}",
        "Late": str(sum(run.late for run in runs)),
        "Delay, 99% (ms)": spread([1000 * run.delay for run in runs], ".0f"),
        "Sent over payload": spread([run.cost for run in runs], ".2f"),
    }


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paths.repair", description=__doc__)
    add_common(parser, DURATION)
    add = parser.add_argument
    add("--ways", nargs="+", choices=WAYS, default=list(WAYS), help="all by default")
    add("--rate", type=parse_rate, default=5e6, help="of the stream's payload; the path holds 20M")
    add("--latency", type=parse_duration, default=0.4, help="of the stream")
    add("--round-trip", type=parse_duration, default=0.15)
    add("--loss", type=parse_share, default=0.02, help="each way")
    settings = checked(parser, arguments)
    times = {"duration": settings.duration, "warm_up": min(WARM_UP, settings.duration / 2)}
    if settings.rate * (settings.duration - times["warm_up"]) < 16 * DATAGRAM_BYTES:
        parser.error("--rate and --duration leave no datagram to count")
    path = Path("repair", steady(CAPACITY), settings.round_trip, QUEUE, loss=settings.loss, **times)
    outcomes: dict[str, list[Outcome]] = {way: [] for way in settings.ways}
    with exits_on_failure():
        for _, way in product(range(settings.runs), outcomes):
            _, kind, options = WAYS[way]
            sender = Sender(kind, settings.checkout, srt_options=options)
            outcomes[way].append(measure(path, sender, settings.rate, settings.latency))
    print(markdown([row(way, runs) for way, runs in outcomes.items()]))


if __name__ == "__main__":
    main()
