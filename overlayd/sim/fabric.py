"""Simulated links that take time to carry a datagram, and so have queues and drop what does not fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from random import Random

# IPv4 and UDP.
HEADER_BYTES = 28


@dataclass
class Wire:
    """A drop-tail link. `capacity` is in bit/s, and `buffer` is the longest wait in seconds."""

    capacity: float
    buffer: float = 0.1
    latency: float = 0.0
    # Each datagram takes up to this much longer, and overtakes none.
    jitter: float = 0.0
    loss: float = 0.0
    last_due: float = 0.0
    free_at: float = 0.0
    carried_bytes: int = 0
    dropped_bytes: int = 0

    def backlog(self, now: float) -> float:
        """How long a datagram that came now would wait."""
        return max(0.0, self.free_at - now)

    def carry(self, size: int, now: float) -> float | None:
        """When the last bit is through, or None if it is dropped."""
        if self.backlog(now) > self.buffer:
            self.dropped_bytes += size
            return None
        self.carried_bytes += size
        self.free_at = max(self.free_at, now) + 8 * size / self.capacity
        return self.free_at

    def cross(self, size: int, now: float, random: Random) -> float | None:
        """When it comes out at the far end, or None if it is dropped or lost."""
        through_at = self.carry(size, now)
        if through_at is None or (self.loss and random.random() < self.loss):
            return None
        jitter = self.jitter and self.jitter * random.random()
        self.last_due = max(self.last_due, through_at + self.latency + jitter)
        return self.last_due


@dataclass
class Fabric:
    """`routes` names the wires from one host to another. Other pairs cross none."""

    wires: Mapping[str, Wire]
    routes: Mapping[tuple[str, str], Sequence[str]]

    def route(self, sender: str, receiver: str) -> list[Wire]:
        return [self.wires[name] for name in self.routes.get((sender, receiver), ())]
