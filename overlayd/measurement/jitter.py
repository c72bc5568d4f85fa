"""How much a path's delay varies from one packet to the next, whatever its queue does."""

SMOOTHING = 1 / 32
# Delays that are spread evenly over a range zigzag by about a sixth of it.
RANGE_PER_ZIGZAG = 6.0


class Jitter:
    """A queue grows or drains over many packets, so only a rise that the next packet undoes is counted."""

    def __init__(self) -> None:
        self.range = 0.0
        self._last_change = 0.0

    def add(self, change: float) -> None:
        last, self._last_change = self._last_change, change
        zigzag = min(abs(last), abs(change)) if last * change < 0 else 0.0
        self.range += SMOOTHING * (RANGE_PER_ZIGZAG * zigzag - self.range)
