"""What a link's flows have reported, and the congestion that they have in common."""

from collections import deque
from collections.abc import Collection
from itertools import pairwise
from math import inf, sqrt
from typing import NamedTuple, Self

from overlayd.measurement.evidence import PACKET_MEGABITS
from overlayd.measurement.path_monitor import INTERVAL
from overlayd.measurement.queueing import NOISE
from overlayd.wire.messages import Witness
from overlayd.wire.messages.transport import Passage

WITNESS_LIFE = 0.8
# Readings end at different moments, and a burst may be over by the last.
PEAK_LIFE = 0.2
# A flow much slower than this, and than the others, has too few packets to see a queue in time.
SLOW_WITNESS = 0.3
# Flows whose round trips differ by less than this see a queue at about the same time.
SAME_ROUND_TRIP = 0.03
# For this long after all flows have seen congestion, the nearest are believed before the others can know.
CONFIRMATION_LIFE = 10.0


class Congestion(NamedTuple):
    delay: float
    loss: float

    def without_noise(self) -> Self:
        return self if self.delay >= NOISE / 2 else self._replace(delay=0.0)


class Report(NamedTuple):
    heard_at: float
    passage: Passage
    round_trip: float


class Witnesses:
    def __init__(self) -> None:
        self._reports: dict[str, deque[Report]] = {}
        self._confirmed_at = -inf
        self._unconfirmed_since = inf

    def keep(self, flows: Collection[str]) -> None:
        self._reports = {flow: reports for flow, reports in self._reports.items() if flow in flows}

    def note(self, now: float, witness: Witness) -> float:
        """Returns the seconds that the reading stands for."""
        reports = self._reports.setdefault(witness.flow, deque(maxlen=32))
        span = min(now - reports[-1].heard_at, WITNESS_LIFE) if reports else INTERVAL
        reports.append(Report(now, witness.passage, witness.round_trip))
        return span

    def latest(self, now: float) -> dict[str, Report]:
        reports = self._reports.items()
        return {flow: heard[-1] for flow, heard in reports if now < heard[-1].heard_at + WITNESS_LIFE}

    def common(self, now: float, flows: dict[str, Report]) -> Congestion:
        """What all have lately seen. Near flows have seen it earlier than far ones."""
        longest, delay, loss = max(report.round_trip for report in flows.values()), inf, inf
        has_overload = any(report.passage.loss for report in flows.values())
        for flow, (_, passage, round_trip) in flows.items():
            since, peak_delay, peak_loss = now - PEAK_LIFE - longest + round_trip, passage.delay, passage.loss
            for heard_at, earlier, _ in reversed(self._reports[flow]):
                if heard_at <= since:
                    break
                peak_delay, peak_loss = max(peak_delay, earlier.delay), max(peak_loss, earlier.loss)
            if has_overload and not peak_loss:
                peak_loss = self._loss_beyond_random(flow, since - PEAK_LIFE)
            delay, loss = min(delay, peak_delay), min(loss, peak_loss)
        return Congestion(delay, loss)

    def _loss_beyond_random(self, flow: str, since: float) -> float:
        """A slow flow takes long to be sure of overload by itself, but can bear out another's."""
        missed = arrived = 0.0
        for earlier, (heard_at, passage, _) in pairwise(self._reports[flow]):
            if heard_at > since:
                missed += passage.missed
                arrived += (
                    passage.delivered * min(heard_at - earlier.heard_at, WITNESS_LIFE) / PACKET_MEGABITS
                )
        expected = self._reports[flow][-1].passage.random_loss * (arrived + missed)
        return (missed - expected) / (arrived + missed) if missed > expected + 2 * sqrt(expected) else 0.0

    def believed(self, now: float, flows: dict[str, Report], is_confirmed: bool) -> dict[str, Report]:
        """The flows that speak for the link: the nearest if it is a known bottleneck, and otherwise all."""
        round_trips = [report.round_trip for report in flows.values()]
        shortest, longest = min(round_trips), max(round_trips)
        nearest = {flow: said for flow, said in flows.items() if said.round_trip < shortest + SAME_ROUND_TRIP}
        if is_confirmed:
            self._confirmed_at = now
        is_open = not is_confirmed and all(said.passage.delay > NOISE for said in nearest.values())
        self._unconfirmed_since = min(self._unconfirmed_since, now) if is_open else inf
        if now > self._unconfirmed_since + longest - shortest + PEAK_LIFE:
            self._confirmed_at = -inf
        return nearest if now < self._confirmed_at + CONFIRMATION_LIFE else flows


def busy_flows(flows: dict[str, Report]) -> dict[str, Report]:
    slow = min(SLOW_WITNESS, sum(report.passage.delivered for report in flows.values()) / len(flows) / 4)
    return {flow: report for flow, report in flows.items() if report.passage.delivered >= slow}


def least_of(flows: Collection[Report]) -> Congestion:
    return Congestion(min(said.passage.delay for said in flows), min(said.passage.loss for said in flows))


def usual_delay(flows: Collection[Report]) -> float:
    """The mean delay of the flow that carries the median byte."""
    left = sum(said.passage.delivered for said in flows) / 2
    for delay, delivered in sorted((said.passage.mean_delay, said.passage.delivered) for said in flows):
        if (left := left - delivered) <= 0:
            return delay
    return 0.0
