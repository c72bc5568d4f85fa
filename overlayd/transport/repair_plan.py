"""What repair a path needs, from its random loss, its round trip and the flow's latency."""

from functools import lru_cache
from math import comb

from overlayd.config.host.streams import LATENCY_RANGE

# The share of packets that may stay lost.
TOLERATED_LOSS = 5e-5
# A stream that names no latency gets this many round trips, which is time for three repairs.
DEFAULT_ROUND_TRIPS = 4
# With fewer round trips than this in the latency, none may be wasted.
FEW_ROUND_TRIPS = 8
# A receiver that is short of time repeats its report at this part of the round trip.
REMINDER_GAP = 1 / 8
# One try, in round trips. It allows for a lost report, or for the wait until a repair is known to be lost.
TRY_LENGTH = 1 + 2 * REMINDER_GAP
NOTICING_TIME = 0.005
MAX_GROUP, MAX_PARITY = 64, 32


def following_latency(least: float, round_trip: float) -> float:
    return min(max(least, DEFAULT_ROUND_TRIPS * round_trip), LATENCY_RANGE[1])


def is_short_of_time(latency: float, round_trip: float) -> bool:
    return latency < FEW_ROUND_TRIPS * round_trip


def tries_within(latency: float, round_trip: float) -> int:
    """How often a packet can be sent again, one try after another."""
    if not is_short_of_time(latency, round_trip):
        return FEW_ROUND_TRIPS
    return int(max(latency - NOTICING_TIME, 0.0) / (TRY_LENGTH * round_trip))


def needs_second_copy(loss: float, tries: int) -> bool:
    """Whether the last try is to be sent twice."""
    return loss ** (1 + tries) > TOLERATED_LOSS / 10


def needs_parity(loss: float, tries: int) -> bool:
    return loss * _all_tries_fail(loss, tries) > TOLERATED_LOSS


@lru_cache(1024)
def parity_count(packets: int, loss: float, tries: int) -> int:
    """The fewest parity packets that a group needs. Like repairs, they add about half at most."""
    most = min(packets // 2 + 2, MAX_PARITY)
    for count in range(most):
        # A lost packet is restored unless `count` of the others are lost too.
        others = packets + count - 1
        restored = sum(comb(others, n) * loss**n * (1 - loss) ** (others - n) for n in range(count))
        if loss * (1 - restored) * _all_tries_fail(loss, tries) <= TOLERATED_LOSS:
            return count
    return most


def _all_tries_fail(loss: float, tries: int) -> float:
    return loss ** (tries + 1) if tries else 1.0
