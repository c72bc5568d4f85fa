"""What a topic's messages really put on the wire. A measured link is filled only if that is what is bid."""

from overlayd.config.quantities import MEGABIT
from overlayd.transport.packet import DATAGRAM_SIZES, PACKET_OVERHEAD

# IPv4 and UDP, the smallest headers that a packet may get.
LEAST_IP_OVERHEAD = 28
# The mean is of about this many messages.
MEMORY = 500
# The figure stays this far under the mean, so that it is the flow's pacing that fills the link.
LEAST_PART, USUAL_PART = 0.9, 0.96


class MessageSize:
    def __init__(self) -> None:
        # For one message, or None before the first. Every change has the hosts and links answer.
        self.megabits: float | None = None
        self._bytes = self._count = 0.0

    def add(self, texts: list[bytes]) -> None:
        count, size = len(texts), sum(map(len, texts))
        packets = max(count, size / (DATAGRAM_SIZES[0] - PACKET_OVERHEAD))
        kept = MEMORY / (MEMORY + count)
        self._bytes = kept * (self._bytes + size + packets * (PACKET_OVERHEAD + LEAST_IP_OVERHEAD))
        self._count = kept * (self._count + count)
        mean = 8 * self._bytes / self._count / MEGABIT
        if self.megabits is None or not LEAST_PART * mean <= self.megabits <= mean:
            self.megabits = USUAL_PART * mean
