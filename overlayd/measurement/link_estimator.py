"""A link delegate's part in measuring: it hears the link's flows, and keeps its estimate. Mbit/s."""

from collections import deque
from collections.abc import Iterable, Mapping
from math import inf
from statistics import fmean
from zlib import crc32

from overlayd.measurement.estimate import Estimate
from overlayd.measurement.evidence import Evidence
from overlayd.measurement.path_monitor import INTERVAL, LONG_QUEUE
from overlayd.measurement.queueing import NOISE, least_queue
from overlayd.session.exchange import Exchange
from overlayd.wire.fields import MAX_COUNT
from overlayd.wire.messages import Verdict, Witness
from overlayd.wire.messages.transport import Passage
from overlayd.wire.share import PATH_PREFIX, LinkRole

WITNESS_LIFE = 0.8
PEAK_LIFE = 0.2
SPEED_LIFE = 12.0
# A flow much slower than this, and than the others, has too few packets to see a queue in time.
SLOW_WITNESS = 0.3
# Owners hear of a change in the link's longest round trip once it is this many seconds.
ROUND_TRIP_CHANGE = 0.02


class LinkEstimator:
    def __init__(self, exchange: Exchange, link: str) -> None:
        self.estimate = Estimate(crc32(link.encode()) / 2**32)
        self.speed = 0.0
        self.owners: dict[str, str] = {}
        self._exchange = exchange
        self._link = link
        self._witnesses: dict[str, tuple[Witness, float]] = {}
        self._delays: dict[str, deque[tuple[float, float]]] = {}
        self._lossy: set[str] = set()
        self._is_charged = False
        self._needs_start = self._has_started = False
        self._verdict = (0.0, 0.0)
        self._told_at, self._told_round_trip = -inf, 0.0
        self._waited = self._watched = 0.0

    def adopt(self, role: LinkRole) -> None:
        # A bound has no hold on a link without a capacity, so it cannot wait for congestion.
        self._needs_start = not self._has_started and (
            self._link.startswith(PATH_PREFIX) or bool(role.bounds)
        )
        self.estimate.ceiling = min(role.capacities.values())
        self.owners = {flow: crossing.owner for flow, crossing in role.flows.items() if crossing.is_measured}
        self._witnesses = {flow: heard for flow, heard in self._witnesses.items() if flow in self.owners}
        self._delays = {flow: self._delays[flow] for flow in self._witnesses}
        self._told_round_trip = 0.0

    def note(self, witness: Witness) -> None:
        now, passage, last = self._exchange.now, witness.passage, self._witnesses.get(witness.flow)
        span = min(now - last[1], WITNESS_LIFE) if last else INTERVAL
        self._waited, self._watched = self._waited + span * passage.mean_delay, self._watched + span
        self._witnesses[witness.flow] = (witness, now)
        self._delays.setdefault(witness.flow, deque(maxlen=4)).append((now, passage.delay))
        self._is_charged |= witness.is_charged
        if passage.missed:
            self._lossy.add(witness.flow)

    def take_mean_delay(self) -> float:
        """The mean queueing since the last call; by time, since readings come faster when it is high."""
        mean = self._waited / self._watched if self._watched else 0.0
        self._waited = self._watched = 0.0
        return mean

    def weigh(self, wanted: Mapping[str, float], usable: float) -> None:
        """`wanted` has all the link's flows. Those that are not measured are taken to send that much.

        `usable` is the part of the capacity that bounds let them have.
        """
        now, is_charged, lossy = self._exchange.now, self._is_charged, self._lossy
        self._is_charged, self._lossy = False, set()
        heard = {flow: said.passage for flow, (said, at) in self._witnesses.items() if now < at + WITNESS_LIFE}
        if not heard:
            return
        delivered = sum(passage.delivered for passage in heard.values())
        slow = min(SLOW_WITNESS, delivered / len(heard) / 4)
        busy = {flow: passage for flow, passage in heard.items() if passage.delivered >= slow}
        delay = min(passage.delay for passage in busy.values())
        loss = min(passage.loss for passage in busy.values())
        speed = max((seen.speed for seen in heard.values() if seen.speed_age < SPEED_LIFE), default=0.0)
        self.speed = speed or max(passage.speed for passage in heard.values())
        round_trips = {flow: self._witnesses[flow][0].round_trip for flow in busy}
        longest = max(trip + self._exchange.round_trip(self.owners[f]) for f, trip in round_trips.items())
        if len(heard) > 1:
            self._send_verdict(heard, busy if len(busy) > 1 else heard, loss, longest)
        if self._needs_start and (speed or not (loss or delay > LONG_QUEUE)):
            self._needs_start, self._has_started = False, True
            if speed:
                self.estimate.start_from(speed, delivered)
        evidence = Evidence(
            delivered + sum(rate for flow, rate in wanted.items() if flow not in self.owners),
            sum(wanted.values()) / usable,
            delay if delay > least_queue(self.speed) else 0.0,
            loss,
            len(busy),
            len(lossy),
            self.speed,
            min(passage.speed_age for passage in heard.values()),
            fmean(round_trips.values()),
            longest + INTERVAL,
        )
        self.estimate.update(now, evidence, is_charged)

    @property
    def is_doubtful(self) -> bool:
        return self.estimate.is_doubtful(self.speed)

    def ease(self, wanted: Mapping[str, float], usable: float) -> None:
        self.estimate.ease(self._exchange.now, sum(wanted.values()) / usable, self.speed)

    def _recent_peak(self, flow: str, now: float, round_trip: float) -> float:
        """Readings end at different moments, and a burst may be over by the last."""
        delays = self._delays[flow]
        return max(delay for at, delay in delays if at > now - PEAK_LIFE or at == delays[-1][0])

    def _send_verdict(
        self, heard: Iterable[str], sampled: Mapping[str, Passage], loss: float, round_trip: float
    ) -> None:
        """Tells the owners what the sampled flows have in common, while that is anything."""
        now, was_troubled = self._exchange.now, any(self._verdict)
        delay = min(self._recent_peak(flow, now, round_trip) for flow in sampled)
        delay = delay if delay >= NOISE / 2 else 0.0
        loss = min(loss, *(passage.loss for passage in sampled.values()))
        is_farther = abs(round_trip - self._told_round_trip) > max(ROUND_TRIP_CHANGE, round_trip / 4)
        is_repeated = was_troubled and now >= self._told_at + INTERVAL
        if (delay, loss) == self._verdict and not (is_repeated or is_farther):
            return
        is_sudden = not (was_troubled and (delay or loss)) or delay > 1.5 * self._verdict[0]
        if is_sudden or now >= self._told_at + INTERVAL:
            self._verdict, self._told_at, self._told_round_trip = (delay, loss), now, round_trip
            for flow in heard:
                verdict = Verdict(self._link, flow, delay, loss, min(len(sampled), MAX_COUNT), round_trip)
                self._exchange.post(self.owners[flow], verdict)
