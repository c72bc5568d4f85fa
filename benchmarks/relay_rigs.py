"""One chain on loopback for overlayd and each rival: an entry, the relay under test, and its children."""

import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

import psutil

from overlayd.testbed.namespaces import Namespace
from tests.processes import temporary_daemons
from tests.traffic import LOOPBACK, Broadcast, Sink

BUFFER_BYTES = 4 << 20
# Like overlayd, it then drops no packet for being a millisecond late.
SRT_OPTIONS = "passphrase=side-by-side-benchmark&pbkeylen=32&tlpktdrop=0"
SRT_ENTRY = Path(__file__).with_name("srt_entry.py")
BARE_LOOP = Path(__file__).with_name("bare_loop.py")


class Rig(ExitStack):
    """What is sent to each of `inputs` comes out at the `sinks`. With no `children`, there is no relay."""

    def __init__(self, children: int, times_delay: bool, has_offload: bool) -> None:
        super().__init__()
        self.children, self.times_delay = children, times_delay
        if not has_offload:
            namespace = Namespace()
            self.callback(namespace.close)
            # The kernel cuts each batch into packets before it sends them, and none are joined again.
            namespace.run_batch("ip", ["link set lo up gso_max_segs 1"])
            self.enter_context(namespace.entered())
        self.inputs: list[int] = []
        self.relays: list[int] = []
        self.daemons = self.enter_context(temporary_daemons())
        self.sinks = [self.enter_context(Sink()) for _ in range(children or 1)]

    def launch(self, *command: object) -> int:
        quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        process = self.enter_context(subprocess.Popen(list(map(str, command)), **quiet))
        self.callback(process.kill)
        return process.pid

    def relay_cpu_seconds(self) -> float:
        return sum(sum(psutil.Process(pid).cpu_times()[:2]) for pid in self.relays)


def overlayd(rig: Rig) -> None:
    broadcast = rig.enter_context(Broadcast(rig.daemons))
    broadcast.publisher()
    rig.inputs.append(broadcast.input_port)
    if rig.children:
        rig.relays.append(broadcast.subscriber("relay", max_children=rig.children).process.pid)
    for number, sink in enumerate(rig.sinks):
        leaf = broadcast.host(f"leaf{number}", subscribe={"live": {"to": sink.url}}, max_children=0)
        leaf.wait_for_stream("live")
        assert broadcast.parent(f"leaf{number}") == ["relay" if rig.children else "origin"]


def srt(rig: Rig, timing: str) -> None:
    """It has one output, so each child gets a chain of its own."""
    options = f"{SRT_OPTIONS}&{timing}"
    for sink in rig.sinks:
        entry, middle, end = (rig.daemons.port() for _ in range(3))
        listening, calling = (
            f"srt://{LOOPBACK}:{{}}?mode={mode}&{options}".format for mode in ("listener", "caller")
        )
        rig.launch("srt-live-transmit", "-q", listening(end), sink.url)
        if rig.children:
            rig.relays.append(rig.launch("srt-live-transmit", "-q", listening(middle), calling(end)))
        first = middle if rig.children else end
        if rig.times_delay:
            rig.launch(sys.executable, "-P", SRT_ENTRY, entry, first, options)
        else:
            rig.launch(
                "srt-live-transmit", "-q", f"udp://{LOOPBACK}:{entry}?rcvbuf={BUFFER_BYTES}", calling(first)
            )
        rig.inputs.append(entry)


def socat(rig: Rig) -> None:
    """It has one output too."""
    for sink in rig.sinks:
        rig.inputs.append(port := rig.daemons.port() if rig.children else sink.port)
        if rig.children:
            source = f"UDP4-RECV:{port},bind={LOOPBACK},rcvbuf={BUFFER_BYTES}"
            rig.relays.append(rig.launch("socat", "-u", source, f"UDP4-SENDTO:{LOOPBACK}:{sink.port}"))


def bare_loop(rig: Rig) -> None:
    entry, ports = rig.daemons.port(), [sink.port for sink in rig.sinks]
    if rig.children:
        middle = rig.daemons.port()
        rig.relays.append(rig.launch(sys.executable, "-P", BARE_LOOP, middle, *ports))
        ports = [middle]
    rig.launch(sys.executable, "-P", BARE_LOOP, entry, *ports, "--plain-input")
    rig.inputs.append(entry)


class Contender(NamedTuple):
    title: str
    program: str
    build: Callable[[Rig], None]
    has_offload: bool = True


CONTENDERS = {
    "overlayd": Contender("overlayd", sys.executable, overlayd),
    "no-offload": Contender("overlayd, without offload", sys.executable, overlayd, has_offload=False),
    # With less latency its buffer runs empty between datagrams, and it then waits for a timer of 10 ms.
    "srt": Contender("SRT, latency 2 ms", "srt-live-transmit", partial(srt, timing="latency=2")),
    "srt-untimed": Contender(
        "SRT, timed delivery off", "srt-live-transmit", partial(srt, timing="tsbpdmode=0")
    ),
    "socat": Contender("socat, not sealed", "socat", socat),
    "bare": Contender("Bare Python loop", sys.executable, bare_loop),
}
