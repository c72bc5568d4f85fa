"""Finds the largest datagram that a path takes by trying it, since routers may drop the rest in silence."""

from math import inf

from overlayd.transport.packet import DATAGRAM_SIZES

TRIES = 3
LEAST_WAIT = 0.05
SEARCH_AGAIN_AFTER = 60.0


class PathSize:
    def __init__(self) -> None:
        self.size = DATAGRAM_SIZES[-1]
        # When the next probe is due.
        self.deadline = inf
        self._probes: list[int] = []
        self._searched_at = -inf

    def note_split(self, now: float) -> None:
        """A unit did not fit, so a larger size would help."""
        if self.deadline == inf and now > self._searched_at + SEARCH_AGAIN_AFTER:
            self._searched_at = self.deadline = now
            self._probes = [
                size for size in reversed(DATAGRAM_SIZES) if size > self.size for _ in range(TRIES)
            ]

    def take_probe(self, now: float, timeout: float) -> int | None:
        if not self._probes:
            self.deadline = inf
            return None
        self.deadline = now + max(timeout, LEAST_WAIT)
        return self._probes.pop()

    def confirm(self, size: int) -> None:
        if size in DATAGRAM_SIZES and size > self.size:
            self.size = size
            self._probes = [larger for larger in self._probes if larger > size]

    def doubt(self, now: float) -> None:
        """Packets keep vanishing, so the path may have changed."""
        if self.size > DATAGRAM_SIZES[-1]:
            self.size, self._searched_at, self.deadline = DATAGRAM_SIZES[-1], -inf, inf
            self.note_split(now)
