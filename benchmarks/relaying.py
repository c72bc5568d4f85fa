"""Real daemons on loopback: how exact and steady a relay is, and what faults cost."""

import argparse
import signal
import sys
import time
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from statistics import quantiles

from benchmarks.tables import markdown
from overlayd.transport.bursts import BURST
from overlayd.transport.packet import PACKET_OVERHEAD
from tests.processes import temporary_daemons, wait_until
from tests.traffic import Broadcast, Sink

SIZE = 1200
WIRE_BITS = 8 * (SIZE + PACKET_OVERHEAD + 28)
Rows = Iterator[tuple[str, str]]


@contextmanager
def broadcast(loss: float = 0.0) -> Iterator[Broadcast]:
    with temporary_daemons() as daemons, Broadcast(daemons, loss) as made:
        yield made


def per_second(counters: Sequence[Callable[[], float]], seconds: float) -> list[float]:
    before, began_at = [read() for read in counters], time.monotonic()
    time.sleep(seconds)
    return [
        (read() - start) / (time.monotonic() - began_at) for read, start in zip(counters, before, strict=True)
    ]


def pacing(seconds: float) -> Rows:
    for target in (50, 700, 5000):
        with broadcast() as rig:
            origin = rig.publisher()
            rig.subscriber("leaf", sink := Sink(), downlink=target * WIRE_BITS)
            rig.play(1.2 * target)
            time.sleep(2)
            first = sink.count
            count, busy = per_second([lambda s=sink: s.count, origin.cpu_seconds], 6 * seconds)
        burst = _largest_burst([at for at, _ in sink.arrivals[first:]])
        yield (
            f"Paced at {target:,} packets/s for {6 * seconds:g} s",
            f"{count / target:.1%} of the target on {busy:.1%} of a core; at most {burst} within 1 ms, "
            f"of {BURST * target + 1:.0f} allowed",
        )


def _largest_burst(times: list[float]) -> int:
    return max(bisect_right(times, at + 0.001) - index for index, at in enumerate(times))


def scraping(seconds: float) -> Rows:
    with broadcast() as rig:
        origin = rig.publisher()
        rig.subscriber("leaf", sink := Sink(), downlink=700 * WIRE_BITS)
        rig.play(840)
        time.sleep(2)
        for scrapes in (0, 20):
            first, began_at = sink.count, time.monotonic()
            for turn in range(1, round(20 * seconds) + 1):
                if scrapes:
                    origin.get("/metrics")
                time.sleep(max(began_at + turn / 20 - time.monotonic(), 0))
            gaps = [1000 * (later[0] - earlier[0]) for earlier, later in pairwise(sink.arrivals[first:])]
            yield (
                f"Gaps at 700 packets/s, with {scrapes} scrapes a second",
                f"99th percentile {quantiles(gaps, n=100)[-1]:.1f} ms, longest {max(gaps):.1f} ms",
            )


def memory(seconds: float) -> Rows:
    for fault in ("overload", "a stalled receiver"):
        with broadcast() as rig:
            rig.publisher()
            relay = rig.subscriber("relay")
            leaf = rig.subscriber("leaf", downlink=10e6 if fault == "overload" else None, transport="tcp")
            rig.play(200e6 / 8 / SIZE)
            time.sleep(2)
            if fault != "overload":
                leaf.process.send_signal(signal.SIGSTOP)
            readings = []
            for _ in range(4):
                time.sleep(seconds)
                readings.append(f"{relay.resident_bytes() / 1e6:.0f}")
        yield f"Relay's memory under {fault}, every {seconds:g} s", f"{', '.join(readings)} MB"


def loss(seconds: float) -> Rows:
    with broadcast(loss=0.02) as rig:
        rig.publisher()
        for name in ("first", "second"):
            rig.subscriber(name)
        rig.subscriber("leaf", Sink())
        player = rig.play(1000)
        time.sleep(4 * seconds)
        player.per_second = 0
        time.sleep(1.5)
        yield "Arrived over three hops that each lose 2%", f"{rig.sinks['leaf'].count:,} of {player.sent:,}"


def faults(_: float) -> Rows:
    gaps, lost_elsewhere, lost_leaving, waits = [], 0, 0, []
    for _run in range(5):
        with broadcast() as rig:
            rig.publisher(max_children=2)
            player = rig.play(500)
            for name in ("left", "right", "third", "fourth"):
                sink = Sink()
                rig.subscriber(name, sink)
                wait_until(lambda s=sink: s.count)
                waits.append(sink.arrivals[0][0] - rig.ready_at)
            parents = {name: rig.parent(name)[0] for name in rig.sinks}
            killed = min(set(parents.values()) - {"origin"})
            orphans: set[str] = set()
            # They joined in this order, so a parent comes before its child.
            for name, parent in parents.items():
                if parent == killed or parent in orphans:
                    orphans.add(name)
            rig.hosts.pop(killed).stop(signal.SIGKILL)
            time.sleep(3)
            gaps.append(max(rig.sinks[name].longest_gap for name in orphans))
            others = rig.hosts.keys() - {"origin"}
            lost_elsewhere += sum(rig.sinks[name].missing for name in others - orphans)
            before = {name: rig.sinks[name].missing for name in others}
            leaver = min({parent for name in others for parent in rig.parent(name)} - {"origin"})
            rig.hosts.pop(leaver).stop()
            time.sleep(1)
            rig.finish(player, *others - {leaver})
            lost_leaving += sum(rig.sinks[name].missing - before[name] for name in others - {leaver})
    yield "Gap below a killed relay, five runs", f"{min(gaps):.2f} to {max(gaps):.2f} s"
    yield "Datagrams lost in other branches", str(lost_elsewhere)
    yield "Datagrams lost when a relay leaves", str(lost_leaving)
    yield "From ready to first data, at most", f"{max(0.0, *waits):.2f} s"


PARTS = {part.__name__: part for part in (pacing, scraping, memory, loss, faults)}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.relaying", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--duration", type=float, default=5, help="seconds for each measurement")
    options = parser.parse_args(arguments)
    rows = []
    for part in options.parts:
        for measure, result in PARTS[part](options.duration):
            print(f"{measure}: {result}", file=sys.stderr)
            rows.append({"Measure": measure, "Result": result})
    print(markdown(rows))


if __name__ == "__main__":
    main()
