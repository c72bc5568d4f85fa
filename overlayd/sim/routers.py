"""Simulated routers, which answer a datagram whose hop limit runs out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass
class Router:
    """With no `address` it is silent. After a burst, it answers each source `rate` times a second."""

    address: str | None
    rate: float = 1.0
    burst: int = 6
    # How much of the UDP payload it quotes, and the seconds that it takes to answer.
    quoted_bytes: int = 512
    delay: float = 0.0
    _full_at: dict[str, float] = field(default_factory=dict)

    def will_answer(self, source: str, now: float) -> bool:
        full_at = max(self._full_at.get(source, now), now) + 1 / self.rate
        if full_at > now + self.burst / self.rate:
            return False
        self._full_at[source] = full_at
        return True


# For a sender and a receiver, the paths between them. Each datagram takes one at random.
Routing = Mapping[tuple[str, str], Sequence[Sequence[Router]]]
