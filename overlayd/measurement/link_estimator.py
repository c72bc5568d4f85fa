"""A link delegate's part in measuring: it hears the link's flows, and keeps its estimate. Mbit/s."""

from collections import Counter
from collections.abc import Iterable, Mapping
from math import inf
from zlib import crc32

from overlayd.config.scenario.schema import uplink_of
from overlayd.measurement.estimate import Estimate
from overlayd.measurement.evidence import Evidence
from overlayd.measurement.path_monitor import INTERVAL, LONG_QUEUE
from overlayd.measurement.queueing import least_queue
from overlayd.measurement.trim import Trim, slight_queue
from overlayd.measurement.uplink_survey import UNSURVEYED, UplinkSurvey
from overlayd.measurement.witnesses import Congestion, Report, Witnesses, busy_flows, least_of, usual_delay
from overlayd.session.exchange import Exchange
from overlayd.wire.fields import MAX_COUNT
from overlayd.wire.messages import Verdict, Witness
from overlayd.wire.share import PATH_PREFIX, LinkRole

SPEED_LIFE = 12.0
# Owners hear of a change in the link's longest round trip once it is this many seconds.
ROUND_TRIP_CHANGE = 0.02
# Every change of a capacity costs a mesh messages and work, so a trim counts once it is this large.
LEAST_TRIM = 0.004


class LinkEstimator:
    def __init__(self, exchange: Exchange, link: str) -> None:
        self.estimate = Estimate(crc32(link.encode()) / 2**32)
        self.speed = 0.0
        self.owners: dict[str, str] = {}
        self._exchange = exchange
        self._link = link
        self._witnesses = Witnesses()
        self._lossy: Counter[str] = Counter()
        self._is_charged = False
        self._needs_start = self._has_started = False
        self._verdict = Congestion(0.0, 0.0)
        self._told_at, self._told_round_trip = -inf, 0.0
        self._waited = self._watched = 0.0
        self._survey: UplinkSurvey | None = None
        self._capacity = inf

    @property
    def capacity(self) -> float:
        capacity = self.estimate.capacity
        is_slight = abs(capacity - self._capacity) < LEAST_TRIM * capacity < inf
        if not (self.estimate.trim and is_slight and capacity < self.estimate.ceiling):
            self._capacity = capacity
        return self._capacity

    def adopt(self, role: LinkRole) -> None:
        # A bound has no hold on a link without a capacity, so it cannot wait for congestion.
        self._needs_start = not self._has_started and (
            self._link.startswith(PATH_PREFIX) or bool(role.bounds)
        )
        self.estimate.ceiling = min(role.capacities.values())
        self.owners = {flow: crossing.owner for flow, crossing in role.flows.items() if crossing.is_measured}
        self._witnesses.keep(self.owners)
        self._told_round_trip = 0.0
        is_uplink = self._link == uplink_of(self._exchange.name)
        has_only_edges = all(crossing.is_edge for crossing in role.flows.values())
        self.estimate.trim = (self.estimate.trim or Trim(is_uplink)) if has_only_edges else None
        is_unknown = self._survey is None and self.estimate.level == inf and not role.is_declared
        if has_only_edges and is_unknown and is_uplink:
            self._survey, self.estimate.level = UplinkSurvey(), UNSURVEYED

    def note(self, witness: Witness) -> None:
        passage, span = witness.passage, self._witnesses.note(self._exchange.now, witness)
        self._waited, self._watched = self._waited + span * passage.mean_delay, self._watched + span
        self._is_charged |= witness.is_charged
        if passage.missed:
            self._lossy[witness.flow] += passage.missed
        if self._survey is not None and self._survey.note(witness):
            self.estimate.start_from(self._survey.speed, 0.0)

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
        self._is_charged, self._lossy = False, Counter()
        heard = self._witnesses.latest(now)
        if not heard:
            return
        busy = believed = busy_flows(heard)
        if len(heard) > 1:
            believed = self._compare(heard, busy)
        passages = [report.passage for report in heard.values()]
        delivered, (delay, loss) = sum(seen.delivered for seen in passages), least_of(believed.values())
        if len(heard) > 1 and self._verdict.loss:
            # Owners charge the link on the strength of its verdict, so it answers for all their loss.
            loss = max(seen.loss for seen in passages)
        speed = max((seen.speed for seen in passages if seen.speed_age < SPEED_LIFE), default=0.0)
        self.speed = speed or max(seen.speed for seen in passages)
        if self._survey is not None and 0 < self._survey.speed < inf and self.estimate.trim:
            self.speed = self._survey.speed
        if self._needs_start and (speed or not (loss or delay > LONG_QUEUE)):
            self._needs_start, self._has_started = False, True
            if speed:
                self.estimate.start_from(speed, delivered)
        to_owners = max(self._exchange.round_trip(self.owners[flow]) for flow in busy)
        evidence = Evidence(
            delivered + sum(rate for flow, rate in wanted.items() if flow not in self.owners),
            sum(wanted.values()) / usable,
            delay if delay > self._least_queue else 0.0,
            loss,
            min(report.passage.random_loss for report in busy.values()),
            len(busy),
            len(lossy),
            self.speed,
            min(seen.speed_age for seen in passages),
            sum(report.round_trip for report in busy.values()) / len(busy),
            max(report.round_trip for report in believed.values()) + to_owners + INTERVAL,
            self._usual_delay(busy),
            sum(lossy.values()),
        )
        self.estimate.update(now, evidence, is_charged)

    @property
    def is_doubtful(self) -> bool:
        return self.estimate.is_doubtful(self.speed)

    def ease(self, wanted: Mapping[str, float], usable: float) -> None:
        """What a quiet flow asks for does not test the limit, even if it is all that the link has."""
        now = self._exchange.now
        quiet = self.owners.keys() - self._witnesses.latest(now).keys()
        self.estimate.ease(
            now, sum(wanted[flow] for flow in wanted if flow not in quiet) / usable, self.speed
        )

    @property
    def _least_queue(self) -> float:
        """A mesh keeps a slight queue on each uplink, which shows on all its other links."""
        trim = self.estimate.trim
        return slight_queue(self.speed) / 2 if trim and not trim.is_uplink else least_queue(self.speed)

    def _usual_delay(self, busy: dict[str, Report]) -> float:
        if (trim := self.estimate.trim) is None:
            return 0.0
        if trim.is_uplink:
            return usual_delay(busy.values())
        return min(said.passage.mean_delay for said in busy.values())

    def _compare(self, heard: dict[str, Report], busy: dict[str, Report]) -> dict[str, Report]:
        """Tells the owners what the flows have in common, and returns those that speak for the link."""
        now, sampled = self._exchange.now, busy if len(busy) > 1 else heard
        common = self._witnesses.common(now, sampled)
        if self.estimate.trim is not None:
            # A slow edge takes much of a queue for jitter. A slight queue is nobody else's concern.
            delay = max(common.delay, min(said.passage.mean_delay for said in sampled.values()))
            common = common._replace(delay=delay if delay > slight_queue(self.speed) / 2 else 0.0)
        believed = self._witnesses.believed(now, busy, any(common.without_noise()))
        if not self.estimate.is_near_limit or self.estimate.trim:
            believed = busy
        if self.estimate.is_past_limit:
            # A small buffer may take all its drops from one flow.
            believed = {flow: said for flow, said in busy.items() if said.passage.loss} or believed
        if len(believed) < len(busy):
            common = Congestion(*map(max, common, least_of(believed.values())))
        longest = max(said.round_trip + self._exchange.round_trip(self.owners[f]) for f, said in busy.items())
        self._send_verdict(heard, len(sampled), common.without_noise(), longest)
        return believed

    def _send_verdict(self, flows: Iterable[str], count: int, common: Congestion, round_trip: float) -> None:
        now, was_troubled = self._exchange.now, any(self._verdict)
        is_farther = abs(round_trip - self._told_round_trip) > max(ROUND_TRIP_CHANGE, round_trip / 4)
        is_sudden = any(common) != was_troubled or common.delay > 1.5 * self._verdict.delay
        if is_sudden or ((was_troubled or is_farther) and now >= self._told_at + INTERVAL):
            self._verdict, self._told_at, self._told_round_trip = common, now, round_trip
            for flow in flows:
                verdict = Verdict(self._link, flow, *common, min(count, MAX_COUNT), round_trip)
                self._exchange.post(self.owners[flow], verdict)
