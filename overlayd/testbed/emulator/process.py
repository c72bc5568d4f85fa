"""Runs the emulator in a process of its own, so that its owner's other work makes no packet late."""

import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from multiprocessing.connection import Connection, Pipe
from typing import NamedTuple, Self

from overlayd.runtime.descriptors import allow_many_connections
from overlayd.testbed.emulator.carrier import Lane, carry
from overlayd.testbed.emulator.line import Line
from overlayd.testbed.emulator.scheduling import ask_for_short_turns
from overlayd.testbed.errors import TestbedError
from overlayd.testbed.namespaces import inside

# An entry has room for what arrives while the emulator is kept waiting for this many seconds.
LONGEST_STALL = 0.25
SLOTS_RANGE = (256, 16384)
USUAL_PACKET_BITS = 8000


class Wire(NamedTuple):
    """What comes in at one interface crosses the line, and goes out at another."""

    line: Line
    way_in: str
    way_out: str
    # The most that is expected, in bit/s.
    rate: float
    # The descriptor of the interfaces' namespace, unless that is this process's own.
    namespace: int | None = None


class Emulator:
    """Use it with `with`. Its process also ends when this one does."""

    def __init__(self, wires: Sequence[Wire]) -> None:
        self._wires = wires

    def __enter__(self) -> Self:
        self._control, theirs = Pipe()
        namespaces = {wire.namespace for wire in self._wires if wire.namespace is not None}
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import serve; serve({theirs.fileno()})"],
                stdin=subprocess.DEVNULL,
                pass_fds=(theirs.fileno(), *namespaces),
                start_new_session=True,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            )
        try:
            self._ask(self._wires)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._control.close()
        self._process.kill()
        self._process.wait()

    def lines(self, change: Callable[[Line], object] | None = None) -> list[Line]:
        """A copy of each line as it is now, after any `change` to it, which must be fit to pickle."""
        return self._ask(change)

    def _ask(self, request: object) -> list[Line]:
        try:
            self._control.send(request)
            reply: list[Line] | OSError = self._control.recv()
        except (EOFError, OSError):
            raise TestbedError("the link emulator has ended") from None
        if isinstance(reply, OSError):
            raise TestbedError(f"the link emulator cannot open its packet sockets: {reply.strerror}")
        return reply


def serve(descriptor: int) -> None:
    allow_many_connections()
    ask_for_short_turns()
    with Connection(descriptor) as control, suppress(EOFError, ConnectionError):
        try:
            lanes = [_open(wire) for wire in control.recv()]
        except OSError as error:
            control.send(error)
            return
        while True:
            control.send([lane.line for lane in lanes])
            carry(lanes, control)
            change = control.recv()
            for lane in lanes:
                lane.line.missed += lane.entry.overflows()
                if change is not None:
                    change(lane.line)


def _open(wire: Wire) -> Lane:
    least, most = SLOTS_RANGE
    slots = min(max(round(LONGEST_STALL * wire.rate / USUAL_PACKET_BITS), least), most)
    with nullcontext() if wire.namespace is None else inside(wire.namespace):
        return Lane(wire.line, wire.way_in, wire.way_out, slots)
