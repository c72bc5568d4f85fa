"""Gives the overlay what TCP would get, on a link whose queue others keep full. After RFC 9438."""

from math import inf

from overlayd.measurement.evidence import PACKET_MEGABITS, Evidence

# Paced packets meet fewer drops than TCP's bursts do, so the window grows more slowly than TCP's.
GENTLENESS = 0.7
BETA, C = 0.7, 0.4 * GENTLENESS
# Packets more in each round trip, which makes up for cutting less than Reno does.
ALPHA = GENTLENESS * 3 * (1 - BETA) / (1 + BETA)
LEAST_WINDOW = 2.0


class Cubic:
    """The mean window, in packets, of as many transfers as the overlay has flows on the link."""

    def __init__(self, now: float, level: float, evidence: Evidence) -> None:
        window = level * _round_trip(evidence) / PACKET_MEGABITS / evidence.flows
        self._window = self._peak = self._reno = max(window, LEAST_WINDOW)
        self._age = 0.0
        self._rise_time = 0.0
        self._heard_at, self._cut_at = now, -inf

    def level(self, now: float, evidence: Evidence, is_used: bool) -> float:
        """Mbit/s. A window that the flows do not use does not grow."""
        round_trip = _round_trip(evidence)
        elapsed, self._heard_at = min(now - self._heard_at, evidence.lag), now
        if evidence.lossy_flows and now > self._cut_at + evidence.lag + evidence.delay:
            self._cut(evidence.lossy_flows / evidence.flows)
            self._cut_at = now
        elif is_used:
            self._age += elapsed
            self._reno += ALPHA * elapsed / round_trip
            self._window = max(C * (self._age - self._rise_time) ** 3 + self._peak, self._reno)
        return evidence.flows * self._window * PACKET_MEGABITS / round_trip

    def _cut(self, part: float) -> None:
        kept = 1 - (1 - BETA) * min(part, 1.0)
        self._peak = self._window * ((1 + kept) / 2 if self._window < self._peak else 1.0)
        self._window = self._reno = max(kept * self._window, LEAST_WINDOW)
        self._age, self._rise_time = 0.0, (max(self._peak - self._window, 0.0) / C) ** (1 / 3)


def _round_trip(evidence: Evidence) -> float:
    return max(evidence.round_trip + evidence.delay, 0.001)
