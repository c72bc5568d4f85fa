"""Real daemons on loopback: how fast, exact and steady a relay is, and what faults cost."""

import argparse
import io
import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from statistics import median, quantiles
from tempfile import TemporaryDirectory

import psutil

from benchmarks.tables import markdown
from overlayd.wire.packet import PACKET_OVERHEAD
from tests.processes import Daemon, Daemons, wait_until
from tests.traffic import Broadcast, Sink

SIZE = 1200
WIRE_BITS = 8 * (SIZE + PACKET_OVERHEAD + 28)
Rows = Iterator[tuple[str, str]]


@contextmanager
def broadcast(loss: float = 0.0) -> Iterator[Broadcast]:
    with TemporaryDirectory(prefix="overlayd-") as folder:
        daemons = Daemons(Path(folder))
        try:
            with Broadcast(daemons, loss) as made:
                yield made
        finally:
            with redirect_stdout(io.StringIO()):
                daemons.close()


def cpu_seconds(daemon: Daemon) -> float:
    times = psutil.Process(daemon.process.pid).cpu_times()
    return times.user + times.system


def per_second(counters: Sequence[Callable[[], float]], seconds: float) -> list[float]:
    before, began_at = [read() for read in counters], time.monotonic()
    time.sleep(seconds)
    return [
        (read() - start) / (time.monotonic() - began_at) for read, start in zip(counters, before, strict=True)
    ]


def throughput(seconds: float) -> Rows:
    for offered in (100e6, 400e6, 500e6, 800e6):
        with broadcast() as rig:
            rig.publisher()
            relay, sink = rig.subscriber("relay"), Sink(keep=False)
            rig.subscriber("leaf", sink)
            rig.play(offered / 8 / SIZE)
            time.sleep(1)
            count, busy = per_second([lambda s=sink: s.count, lambda r=relay: cpu_seconds(r)], seconds)
        rate = 8 * SIZE * count / 1e6
        yield (
            f"Offered {offered / 1e6:g} Mbit/s",
            f"{rate:.0f} Mbit/s on {busy:.0%} of a core: {rate / busy:.0f} per core",
        )


def latency(seconds: float) -> Rows:
    delays = []
    for relays in ([], ["relay"]):
        with broadcast() as rig:
            rig.publisher()
            for name in relays:
                rig.subscriber(name)
            rig.subscriber("leaf", Sink())
            rig.play(200)
            time.sleep(1 + seconds)
            delays.append([delay * 1000 for delay in rig.sinks["leaf"].delays[200:]])
        found = delays[-1]
        yield (
            f"Delay through {len(relays)} relays",
            f"{median(found):.2f} ms, 99th percentile {quantiles(found, n=100)[-1]:.2f} ms",
        )
    yield "Added by a relay, median", f"{median(delays[1]) - median(delays[0]):.2f} ms"


def pacing(seconds: float) -> Rows:
    for rate in (1e5, 1e6, 1e7, 1e8):
        with broadcast() as rig:
            rig.publisher()
            sink = Sink(keep=False)
            rig.subscriber("leaf", sink, downlink=rate)
            rig.play(1.5 * rate / WIRE_BITS)
            time.sleep(2)
            # Enough packets that one more or less does not matter.
            (count,) = per_second([lambda s=sink: s.count], max(seconds, 250 * WIRE_BITS / rate))
        yield f"Wire rate at {rate / 1e6:g} Mbit/s enacted", f"{count * WIRE_BITS / rate:.1%}"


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
                readings.append(f"{psutil.Process(relay.process.pid).memory_info().rss / 1e6:.0f}")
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
            lost_elsewhere += sum(_missing(rig.sinks[name]) for name in others - orphans)
            before = {name: _missing(rig.sinks[name]) for name in others}
            leaver = min({parent for name in others for parent in rig.parent(name)} - {"origin"})
            rig.hosts.pop(leaver).stop()
            time.sleep(1)
            rig.finish(player, *others - {leaver})
            lost_leaving += sum(_missing(rig.sinks[name]) - before[name] for name in others - {leaver})
    yield "Gap below a killed relay, five runs", f"{min(gaps):.2f} to {max(gaps):.2f} s"
    yield "Datagrams lost in other branches", str(lost_elsewhere)
    yield "Datagrams lost when a relay leaves", str(lost_leaving)
    yield "From ready to first data, at most", f"{max(0.0, *waits):.2f} s"


def _missing(sink: Sink) -> int:
    numbers = sink.numbers
    return numbers[-1] - numbers[0] + 1 - len(numbers)


PARTS = {part.__name__: part for part in (throughput, latency, pacing, memory, loss, faults)}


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
