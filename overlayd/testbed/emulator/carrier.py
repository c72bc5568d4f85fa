"""The emulator's loop. Packets are timed by their arrival in the kernel, however late this process runs."""

import select
import time
from collections import deque
from multiprocessing.connection import Connection

from overlayd.testbed.emulator.frames import HEADER_BYTES, Entry, open_exit
from overlayd.testbed.emulator.line import LATENESS_STEP, Line

# Waking costs far more than a packet does, so packets that are due within this many seconds go together.
GRAIN = 0.0002
# Seconds for which arrivals may be left unread, however long a line is.
LONGEST_NAP = 0.005
# Of one line, before the others get their turn.
MOST_AT_ONCE = 512
# Like a real link, a line that holds this many packets drops the next.
MOST_HELD = 200_000


class Lane:
    """A line between two interfaces of the namespace in which it is made."""

    def __init__(self, line: Line, way_in: str, way_out: str, slots: int) -> None:
        self.line = line
        self.entry = Entry(way_in, slots)
        self.held: deque[tuple[float, bytes]] = deque()
        self._exit = open_exit(way_out)

    def take(self) -> None:
        held, due_of = self.held, self.line.due
        clock_offset = _clock_offset()
        for stamp, frame in self.entry.frames(MOST_AT_ONCE):
            # After a step of the wall clock, a frame from the future would hold up all that follow.
            due = due_of(min(stamp + clock_offset, time.monotonic()), len(frame) - HEADER_BYTES)
            if due is None:
                continue
            if len(held) < MOST_HELD:
                held.append((due, frame))
            else:
                self.line.missed += 1

    def release(self, now: float) -> None:
        held, send, lateness = self.held, self._exit.send, self.line.lateness
        while held and held[0][0] <= now:
            due, frame = held.popleft()
            lateness[int((now - due) / LATENESS_STEP)] += 1
            try:
                send(frame)
            except OSError:
                self.line.missed += 1


def carry(lanes: list[Lane], control: Connection) -> None:
    """Until something can be read from `control`."""
    poller, by_descriptor = select.epoll(), {lane.entry.socket.fileno(): lane for lane in lanes}
    for descriptor in (*by_descriptor, control.fileno()):
        poller.register(descriptor, select.EPOLLIN)
    nap = max(min(LONGEST_NAP, *(lane.line.latency for lane in lanes)), GRAIN)
    holding: set[Lane] = set()
    with poller:
        while True:
            for descriptor, _ in poller.poll(0):
                if (lane := by_descriptor.get(descriptor)) is None:
                    return
                lane.take()
                holding.add(lane)
            for lane in holding:
                lane.release(time.monotonic())
            holding = {lane for lane in holding if lane.held}
            wait = min(lane.held[0][0] for lane in holding) - time.monotonic() if holding else None
            if wait is not None and wait <= nap:
                # Nothing that arrives meanwhile can be due sooner.
                time.sleep(max(wait, GRAIN))
            else:
                # epoll's own timeout is in whole milliseconds.
                select.select([poller], [], [], wait)


def _clock_offset() -> float:
    """From the wall clock to the monotonic one. A pause between the readings can only make it less."""
    return max(time.monotonic() - time.time(), time.monotonic() - time.time())
