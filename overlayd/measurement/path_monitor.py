"""Reads a path's state from one flow's data, at its receiver."""

from collections import deque
from collections.abc import Callable
from math import inf
from typing import NamedTuple

from overlayd.config.quantities import MEGABIT
from overlayd.measurement.losses import Losses
from overlayd.measurement.packet_trains import PacketTrains
from overlayd.measurement.queueing import NOISE, Delays, Queueing
from overlayd.measurement.trim import slight_queue
from overlayd.session.exchange import Exchange
from overlayd.transport.packet import OneWayDelay
from overlayd.wire.fields import MAX_COUNT, MAX_RATE
from overlayd.wire.messages import Reading
from overlayd.wire.messages.transport import Passage

# An interval has this length at least, and several arrivals unless the flow is very slow.
INTERVAL, ARRIVALS, LONGEST_INTERVAL = 0.05, 4, 0.5
# One arrival is enough to show a queue of this length.
PLAIN_DELAY = 0.1
# A calm flow reports this often, and sooner once its rate has risen by this factor.
CALM_GAP, RISE = 0.29, 1.06
# A mesh has many edges, whose rates change with every plan.
EDGE_GAP = 0.33
# An edge's rate says little of its link's load, so a level delay is a longer route only after this long.
EDGE_ROUTE_WAIT = 10.0
# A rate is taken over two intervals and this many packets, if they come within this time.
RATE_PACKETS, RATE_TIME = 30, 0.3
# TCP's own retransmissions and buffers hold packets up for a while, and it yields to congestion by itself.
TCP_ALLOWANCE = 0.02
# A step upward causes no queue that is this long, or that stands for so long and two round trips.
LONG_QUEUE, LASTING_QUEUE = 0.025, 0.6
# In Mbit/s. A slower flow would hardly notice a limit, and would cost less than its survey.
BUSY = 0.25

# Takes a flow's calm reading, for the links that its receiver is delegate of.
Show = Callable[[str, Passage], None]


class Span(NamedTuple):
    size: int
    packets: int
    missed: int
    length: float

    @property
    def rate(self) -> float:
        return 8 * self.size / self.length / MEGABIT


class PathMonitor:
    def __init__(
        self,
        exchange: Exchange,
        flow: str,
        sender: str,
        owner: str,
        is_lazy: bool = False,
        show: Show | None = None,
    ) -> None:
        """One that `is_lazy` surveys the path only once the flow is busy or in trouble.

        Only a mesh's edge has `show`.
        """
        self.owner = owner
        self.trains = PacketTrains(exchange, flow, sender, is_crowded=show is not None)
        self.losses = Losses()
        self.queueing = Queueing()
        self.latest = Passage(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        # How long packets have lately waited for this host to read them.
        self.read_delay = 0.0
        self._exchange = exchange
        self._flow, self._sender = flow, sender
        self._show, self._is_edge = show, show is not None
        self._is_lazy = self._owes_survey = is_lazy
        self._one_way = OneWayDelay()
        self._told_at = self._lost_at = -inf
        self._queued_since = inf
        self._was_calm = True
        self._spans: deque[Span] = deque(maxlen=8)
        self._began_at, self._delays = inf, Delays()
        self._size = self._packets = self._missed = self._arrivals = 0
        # Since the last reading: the sum of the one-way delays, their number, and the packets missed.
        self._delay_sum, self._delay_count, self._untold_missed = 0.0, 0, 0

    def restart(self) -> None:
        """The sender has been heard for the first time, or has a new clock."""
        self.queueing, self._delay_sum, self._delay_count = Queueing(), 0.0, 0
        self._begin_interval(inf)
        self._delays = Delays()
        self._owes_survey = self._is_lazy
        if not self._is_lazy:
            self.trains.survey()

    def note_train(self, number: int, to_come: int, size: int, arrived_at: float) -> None:
        self.trains.note(number, to_come, size, arrived_at)

    def note(self, arrived_at: float, stamp: int | None, size: int, packets: int, missed: int) -> None:
        """Packets that came together. `stamp` is that of the last, if it was of an ordinary size.

        `missed` is less by those that were missed before and have turned up.
        """
        if stamp is not None:
            self._note_stamp(arrived_at, stamp, size, packets)
        if arrived_at < self._began_at:
            self._begin_interval(arrived_at)
            return
        self._size += size
        self._packets += packets
        self._missed += missed
        self._arrivals += 1
        is_enough = self._arrivals >= ARRIVALS or inf > self._delays.least > self.queueing.base + PLAIN_DELAY
        if arrived_at - self._began_at >= (INTERVAL if is_enough else LONGEST_INTERVAL):
            self.read_delay += (max(self._exchange.now - arrived_at, 0.0) - self.read_delay) / 8
            self._end_interval(
                Span(self._size, self._packets, max(self._missed, 0), arrived_at - self._began_at)
            )
            self._begin_interval(arrived_at)

    def conclude_train(self) -> None:
        was_surveyed = self.trains.is_surveyed
        self.trains.conclude()
        if self.trains.is_surveyed and not was_surveyed:
            self._tell(self.latest.delivered, self.latest.delay)

    def _note_stamp(self, arrived_at: float, stamp: int, size: int, packets: int) -> None:
        one_way = self._one_way.of(arrived_at, stamp)
        least, least_size, most = self._delays
        if one_way < least:
            self._delays = Delays(one_way, size, max(most, one_way))
        elif one_way > most:
            self._delays = Delays(least, least_size, one_way)
        self._delay_sum += packets * one_way
        self._delay_count += packets

    def _begin_interval(self, at: float) -> None:
        self._began_at = at
        self._size = self._packets = self._arrivals = 0
        # Packets that turn up after their interval are set against the next one's.
        self._missed = min(self._missed, 0)

    def _end_interval(self, span: Span) -> None:
        now, missed = self._exchange.now, span.missed
        delay = self._standing_queue(span.rate, missed)
        is_queued = self.queueing.is_queued and delay > 0
        recent = self._recent(span)
        arrived, sent = recent.rate, recent.rate * (1 + recent.missed / recent.packets)
        self.losses.add(now, span.packets + missed, missed, (sent, arrived), is_queued)
        self.trains.check(arrived)
        self._untold_missed += missed
        self.trains.earn(span.size)
        self._queued_since = min(self._queued_since, now) if is_queued else inf
        is_slight = self._is_slight(delay)
        round_trip = self._exchange.least_round_trip(self._sender)
        is_serious = delay > PLAIN_DELAY or now > self._queued_since + LASTING_QUEUE + 2 * round_trip
        if is_queued and not is_slight and (is_serious or not self.trains.speed):
            self.trains.refresh()

        # Others may need this flow as a witness, before the delay means anything to it.
        is_calm = is_slight or (delay < NOISE / 2 and not self.losses.excess)
        if self._owes_survey and (arrived > BUSY or is_queued or self.losses.excess):
            self._owes_survey = False
            self.trains.survey()
        has_turned, self._was_calm = is_calm != self._was_calm, is_calm
        delivered = arrived / (1 - self.losses.random)
        has_risen = delivered > RISE * self.latest.delivered and now > self._told_at + 1.5 * INTERVAL
        is_due = now >= self._told_at + (EDGE_GAP if self._is_edge else CALM_GAP)
        if has_turned or is_due or not is_calm or (has_risen and not self._is_edge):
            self._tell(delivered, delay)

    def _recent(self, latest: Span) -> Span:
        size, packets, missed, length = latest
        for span in reversed(self._spans):
            if length >= RATE_TIME or (packets >= RATE_PACKETS and length > latest.length):
                break
            size, packets, missed = size + span.size, packets + span.packets, missed + span.missed
            length += span.length
        self._spans.append(latest)
        return Span(size, packets, missed, length)

    def _standing_queue(self, rate: float, missed: int) -> float:
        delays, self._delays = self._delays, Delays()
        if delays.least == inf:
            return 0.0
        has_loss = missed > 2 * self.losses.random * self._packets
        now = self._exchange.now
        self._lost_at = now if has_loss else self._lost_at
        is_queue = self._is_edge and now < max(self._queued_since, self._lost_at) + EDGE_ROUTE_WAIT
        queue = self.queueing.add(now, delays, rate, self.trains.speed, has_loss or is_queue)
        peer = self._exchange.peers.get(self._sender)
        return max(queue - TCP_ALLOWANCE, 0.0) if peer and peer.address and peer.address.tcp else queue

    def _tell(self, delivered: float, delay: float) -> None:
        now, trains = self._exchange.now, self.trains
        mean = self._delay_sum / self._delay_count - self.queueing.base if self._delay_count else 0.0
        self.latest = Passage(
            min(delivered, MAX_RATE),
            delay,
            self.losses.excess,
            self.losses.random,
            trains.speed,
            now - trains.measured_at,
            max(mean, 0.0),
            min(self._untold_missed, MAX_COUNT),
        )
        self._delay_sum, self._delay_count, self._untold_missed = 0.0, 0, 0
        # A calm reading without a speed would say that the path is too fast to measure.
        if trains.is_surveyed or self.losses.excess or delay > LONG_QUEUE:
            self._told_at = now
            is_shown = self._is_slight(delay)
            if is_shown and self._show is not None:
                self._show(self._flow, self.latest)
            self._exchange.post(self.owner, Reading(self._flow, self.latest, is_shown))

    def _is_slight(self, delay: float) -> bool:
        """Whether this is an edge with no more trouble than trimming deals with."""
        return self._is_edge and delay <= slight_queue(self.trains.speed) and not self.losses.excess
