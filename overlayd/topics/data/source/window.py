"""How much of a topic may be on its way to one host: no more than the host will soon have read.

Links are the business of grants. A host that is slow or has paused would drop what overruns its socket.
"""

from collections import deque
from typing import NamedTuple

from overlayd.topics.data.sequencing import Batch

LEAST_WINDOW_BYTES = 32 << 10
# Within what a flow keeps for repairs.
MAX_WINDOW_BYTES = 12 << 20
# Beyond what the path itself holds, the window must fit the host's socket buffer.
MAX_WAITING_BYTES = 2 << 20
# What a message takes in that buffer, beyond its own bytes.
MESSAGE_COST = 512
# The window holds this many round trips of the rate, since messages wait behind a lost one for its repair.
ROUND_TRIPS = 4.0
# And this many seconds of it, for the queues of the flow, the path and the host.
SLACK = 0.2
# Where no grant paces the flow, the window is all that keeps it from flooding a narrow path.
UNPACED_ROUND_TRIPS, UNPACED_SLACK = 1.5, 0.05
BATCHES = 4
# A peak of the rate fades by this part with each window that arrives.
FADING = 0.25
# After a failure, this part of the rate is believed.
BACKOFF = 0.25


def cost_of(batch: Batch) -> int:
    return sum(map(len, batch.texts)) + MESSAGE_COST * len(batch.texts)


class Path(NamedTuple):
    round_trip: float
    is_paced: bool


class _Sent(NamedTuple):
    last: int
    cost: int
    # How much had arrived when it was sent, and since when.
    arrived: int
    arrived_at: float


class Window:
    def __init__(self) -> None:
        self._sent: deque[_Sent] = deque()
        self._on_its_way = self._arrived = 0
        self._arrived_at = 0.0
        self._bytes_per_second = 0.0
        self._size: float = LEAST_WINDOW_BYTES

    @property
    def room(self) -> float:
        return self._size - self._on_its_way

    @property
    def batch_room(self) -> float:
        """A batch counts until all of it is reported, so one that filled the window would stall it."""
        return min(self.room, self._size / BATCHES)

    def note_sent(self, batch: Batch, now: float) -> None:
        if not self._sent:
            self._arrived_at = now
        self._sent.append(_Sent(batch.last.number, cost := cost_of(batch), self._arrived, self._arrived_at))
        self._on_its_way += cost

    def note_received(self, number: int, path: Path, now: float) -> None:
        before, newest = self._arrived, None
        while self._sent and self._sent[0].last <= number:
            newest = self._sent.popleft()
            self._arrived += newest.cost
        if newest is None:
            return
        self._on_its_way -= self._arrived - before
        self._arrived_at = now
        sample = (self._arrived - newest.arrived) / max(now - newest.arrived_at, path.round_trip, 0.001)
        left = (1 - FADING) ** ((self._arrived - before) / self._size)
        rate = self._bytes_per_second = max(sample, left * self._bytes_per_second)
        round_trips, slack = (ROUND_TRIPS, SLACK) if path.is_paced else (UNPACED_ROUND_TRIPS, UNPACED_SLACK)
        size = round_trips * path.round_trip * rate + min(slack * rate, MAX_WAITING_BYTES)
        self._size = min(max(size, LEAST_WINDOW_BYTES), MAX_WINDOW_BYTES)

    def give_up(self) -> None:
        """What is on its way will not count as arrived."""
        self._sent.clear()
        self._on_its_way, self._bytes_per_second = 0, BACKOFF * self._bytes_per_second
        self._size = max(BACKOFF * self._size, LEAST_WINDOW_BYTES)
