"""Lets a host's edges take turns at what they have been granted of its uplink together.

Edges that were paced one by one would collide on a slow uplink, and waste what another lacks.
"""

from math import inf

from overlayd.transport.bursts import BURST
from overlayd.transport.packet import DATAGRAM_SIZES
from overlayd.transport.token_bucket import TokenBucket

# A survey is sent before the rate is known, and must not stop the data for longer than this, in seconds.
MOST_DEBT = 0.1
QUANTUM_PART = 0.8


class UplinkPool:
    def __init__(self, now: float) -> None:
        # Infinite while each edge keeps to its own grant.
        self.bytes_per_second = inf
        # The neighbours whose edges have been refused, in the order of their turns.
        self.waiting: dict[str, None] = {}
        # The most that the uplink takes at once, in seconds of the rate.
        self.burst = BURST
        self._bucket = TokenBucket(now)

    @property
    def quantum(self) -> float:
        """The seconds between turns. The bucket holds two, since a busy host is late for them."""
        return QUANTUM_PART * self.burst

    @property
    def has_room(self) -> bool:
        return self.bytes_per_second == inf or self._bucket.tokens > 0

    @property
    def deadline(self) -> float:
        if not (self.waiting and self.bytes_per_second):
            return inf
        return self._bucket.filled_at + max(self._bucket.wait(self.bytes_per_second), self.quantum)

    def fill(self, now: float) -> None:
        if (rate := self.bytes_per_second) < inf:
            self._bucket.fill(now, rate, max(2 * self.quantum * rate, 2.0))
            self._bucket.tokens = max(self._bucket.tokens, -MOST_DEBT * rate - 2 * DATAGRAM_SIZES[0])

    def spend(self, size: int) -> None:
        if self.bytes_per_second < inf:
            self._bucket.tokens -= size
