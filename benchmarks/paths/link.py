"""Two namespaces, with the emulator as the only way between them."""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from typing import NamedTuple

from benchmarks.paths.bottleneck import Bottleneck
from benchmarks.paths.path import Path, steady
from overlayd.testbed.emulator.line import LATENESS_STEP, Line
from overlayd.testbed.emulator.process import Emulator, Wire
from overlayd.testbed.namespaces import Namespace

ADDRESSES = ("198.18.0.1", "198.18.0.2")
# The usual 4 MiB would limit TCP on the longest, fastest paths.
TCP_BUFFERS = {"ipv4/tcp_wmem": "4096 16384 67108864", "ipv4/tcp_rmem": "4096 131072 67108864"}
# A sender that overshoots must meet the queue, and not the end of the emulator's buffer.
HEADROOM = 10


class End(NamedTuple):
    namespace: Namespace
    address: str


class Record(NamedTuple):
    bottleneck: Bottleneck
    # The emulator's own faults: the 99th percentile of its lateness, and packets that it had no room for.
    lateness: float
    missed: int


class Link(NamedTuple):
    sender: End
    receiver: End
    emulator: Emulator

    def start(self, origin: float) -> None:
        self.emulator.lines(partial(_start, origin))

    def record(self) -> Record:
        there, back = self.emulator.lines()
        return Record(there.queue, _percentile(there.lateness + back.lateness), there.missed + back.missed)


@contextmanager
def emulated(path: Path) -> Iterator[Link]:
    with ExitStack() as held:
        middle, *outer = (held.enter_context(closing(Namespace())) for _ in range(3))
        ends = list(map(End, outer, ADDRESSES))
        for number, end in enumerate(ends):
            _attach(end, number, middle)
        there = Line(path.round_trip / 2, path.jitter, path.loss, Bottleneck(path.capacity, path.queue))
        queue_back = Bottleneck(steady(path.busy_return), path.queue) if path.busy_return else None
        back = Line(path.round_trip / 2, 0.0, path.loss, queue_back)
        rate = HEADROOM * path.capacity.nominal
        wires = [
            Wire(there, "end0", "end1", rate, middle.descriptor),
            Wire(back, "end1", "end0", rate, middle.descriptor),
        ]
        yield Link(*ends, held.enter_context(Emulator(wires)))


def _attach(end: End, number: int, middle: Namespace) -> None:
    own_mac, other_mac = (f"02:00:00:00:00:0{1 + which}" for which in (number, 1 - number))
    # With one segment at most, a sender's batches are cut into packets before the emulator sees them.
    peer = f"peer name eth0 address {own_mac} gso_max_segs 1 netns {end.namespace.path}"
    middle.run_batch("ip", [f"link add end{number} type veth {peer}", *_quietly_up(f"end{number}")])
    lines = [
        "link set lo up",
        *_quietly_up("eth0"),
        f"address add {end.address}/30 dev eth0",
        f"neighbour add {ADDRESSES[1 - number]} lladdr {other_mac} dev eth0 nud permanent",
    ]
    end.namespace.run_batch("ip", lines)
    end.namespace.configure(TCP_BUFFERS)


def _quietly_up(interface: str) -> list[str]:
    return [f"link set {interface} addrgenmode none", f"link set {interface} up"]


def _start(origin: float, line: Line) -> None:
    line.lateness.clear()
    if isinstance(line.queue, Bottleneck):
        line.queue.start(origin)


def _percentile(lateness: Counter[int]) -> float:
    above = lateness.total() // 100
    for steps in sorted(lateness, reverse=True):
        if (above := above - lateness[steps]) < 0:
            return (steps + 1) * LATENESS_STEP
    return 0.0
