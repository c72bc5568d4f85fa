"""What a link's flows have seen, taken together. Rates are in Mbit/s."""

from typing import NamedTuple

# A full packet.
PACKET_MEGABITS = 0.012


class Evidence(NamedTuple):
    delivered: float
    wanted: float
    # The standing queue and the loss that all have in common. 0 if they are within the noise.
    delay: float
    loss: float
    # The share that they all lose at any rate, which `delivered` includes.
    random_loss: float
    # How many flows carry data, and how many of them have just missed a packet.
    flows: int
    lossy_flows: int
    # The raw speed or 0, and the seconds since a train last showed it.
    speed: float
    speed_age: float
    # The flows' mean round trip, without queues.
    round_trip: float
    # How long a change of the capacity takes to show in every flow's readings.
    lag: float
    # With noise, jitter and chance in them: the usual wait, and the packets missed since the last evidence.
    usual_delay: float = 0.0
    missed: int = 0

    @property
    def is_calm(self) -> bool:
        return not (self.delay or self.loss)
