"""The token bucket that paces flows, a topic's messages and a mesh's trees."""

from dataclasses import dataclass


@dataclass(slots=True)
class TokenBucket:
    """Its owner spends by lowering `tokens`, and may overdraw, so that no packet is too large to be sent."""

    filled_at: float
    tokens: float = 0.0

    def fill(self, now: float, rate: float, size: float) -> None:
        """Adds what `rate` has earned since the last call, up to `size`."""
        self.tokens = min(self.tokens + (now - self.filled_at) * rate, size)
        self.filled_at = now

    def wait(self, rate: float) -> float:
        """Seconds from `filled_at` until it holds one token; 0 or less if it does already."""
        return (1 - self.tokens) / rate
