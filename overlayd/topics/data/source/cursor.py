"""How far a topic's source has sent its log to one host, and when it must send some of it again."""

from collections import deque
from math import inf

from overlayd.topics.data.flows import PATIENCE
from overlayd.topics.data.sequencing import Batch

# What may be on its way beyond the path's own contents. It must fit the host's socket buffer.
WINDOW_BYTES = 2 << 20
# Within what a flow keeps for repairs.
MAX_WINDOW_BYTES = 12 << 20
# What a message takes in that buffer, beyond its own bytes.
MESSAGE_COST = 512
# The flow has given up on its repairs by then.
RESEND_AFTER = PATIENCE + 0.5


def cost_of(batch: Batch) -> int:
    return sum(map(len, batch.texts)) + MESSAGE_COST * len(batch.texts)


class Cursor:
    """It lasts for one `request` of the host. The numbers are those of messages."""

    def __init__(self, request: int, start: int) -> None:
        self.request = request
        self.start = self.sent = self.received = start
        self.is_full = False
        self.resend_at = inf
        # A host that is not known to report, as those of the first release, is sent everything just once.
        self._resend: int | None = None
        self._in_flight: deque[tuple[int, int]] = deque()
        self._in_flight_bytes = 0
        self._lags_until = -1

    @property
    def is_lagging(self) -> bool:
        """Whether the host is catching up, so that the others do not wait for it."""
        return self.is_full or self.received < self._lags_until

    def has_room(self, path_bytes: float) -> bool:
        return not self.is_full and self._in_flight_bytes < min(WINDOW_BYTES + path_bytes, MAX_WINDOW_BYTES)

    def note_sent(self, batch: Batch, now: float) -> None:
        self.sent = batch.last.number
        if self._resend is None:
            self.received = self.sent
        else:
            self._in_flight.append((self.sent, cost := cost_of(batch)))
            self._in_flight_bytes += cost
            self.resend_at = min(self.resend_at, now + RESEND_AFTER)

    def note_intake(self, received: int, resend: int, is_full: bool, last: int, now: float) -> None:
        has_moved, is_first = received > self.received, self._resend is None
        self.received = received = min(received, last)
        self.sent = max(self.sent, received)
        while self._in_flight and self._in_flight[0][0] <= received:
            self._in_flight_bytes -= self._in_flight.popleft()[1]
        if has_moved or is_first:
            self.resend_at = now + RESEND_AFTER
        if resend != (self._resend or 0) or (is_first and received < self.start):
            self.rewind(last)
        if self.is_full and not is_full:
            self._lags_until = last
        if received == self.sent:
            self.resend_at = inf
        self._resend, self.is_full = resend, is_full

    def note_backlog(self, last: int) -> None:
        """A host that lags does so until it has been sent all."""
        if self.is_lagging and self.sent < last:
            self._lags_until = last

    def rewind(self, last: int) -> None:
        self.sent, self._lags_until, self.resend_at = self.received, last, inf
        self._in_flight.clear()
        self._in_flight_bytes = 0
