"""Reads a path's state from one flow's data, at its receiver."""

from collections import deque
from math import inf
from typing import NamedTuple

from overlayd.config.quantities import MEGABIT
from overlayd.measurement.losses import Losses
from overlayd.measurement.packet_trains import PacketTrains
from overlayd.session.exchange import Exchange
from overlayd.transport.packet import DATAGRAM_SIZES, STAMP_RANGE, STAMPS_PER_SECOND, stamp_of
from overlayd.wire.fields import MAX_RATE
from overlayd.wire.messages import Reading
from overlayd.wire.messages.transport import Passage

# An interval has this length at least, and several arrivals unless the flow is very slow.
INTERVAL, ARRIVALS, LONGEST_INTERVAL = 0.075, 3, 0.5
CALM_GAP = 0.29
# The empty path's delay is the least in this many spans, so that it follows a new route or a drifting clock.
BASE_SPAN, BASE_SPANS = 5.0, 5
NOISE = 0.003
HALF_PACKET_MEGABITS = 0.005
# TCP's own retransmissions and buffers hold packets up for a while, and it yields to congestion by itself.
TCP_ALLOWANCE = 0.02
# A queue that is this long, or has stood for so long, is more than a step upward would cause.
LONG_QUEUE, LASTING_QUEUE = 0.025, 0.6
# Jitter beyond this, and beyond two packets' time, could pass for a long queue among a few arrivals.
USUAL_JITTER, MOST_JITTER = 0.015, 0.1
JITTER_SMOOTHING = 1 / 32
# Delays that are spread evenly over a range zigzag by about a sixth of it.
RANGE_PER_ZIGZAG = 6.0


class Sample(NamedTuple):
    """A one-way delay, and the bytes that had it."""

    delay: float
    size: int


NO_SAMPLE = Sample(inf, 0)


def least_queue(speed: float) -> float:
    """A delay up to this may be jitter, or the usual wait behind one packet on the narrowest link."""
    return NOISE + (HALF_PACKET_MEGABITS / speed if speed else 0.0)


class PathMonitor:
    def __init__(self, exchange: Exchange, flow: str, sender: str, owner: str) -> None:
        self.owner = owner
        self.trains = PacketTrains(exchange, flow, sender)
        self.losses = Losses()
        self.latest = Passage(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        self._exchange = exchange
        self._flow, self._sender = flow, sender
        # How much the delay varies from one packet to the next, whatever the queue does.
        self._jitter = self._last_change = 0.0
        self._offset = 0
        self._one_way = 0.0
        self._bases: deque[Sample] = deque(maxlen=BASE_SPANS)
        self._base_until = self._told_at = -inf
        self._queued_since = inf
        self._was_calm = True
        # The bytes and seconds of the intervals that the next reading covers.
        self._spans: deque[tuple[int, float]] = deque(maxlen=8)
        self._began_at, self._least = inf, NO_SAMPLE
        self._size = self._packets = self._missed = self._arrivals = 0
        # The sum of the one-way delays since the last reading, and their number.
        self._delay_sum, self._delay_count = 0.0, 0

    def restart(self) -> None:
        """The sender has been heard for the first time, or has a new clock."""
        self._bases.clear()
        self._base_until, self._delay_sum, self._delay_count = -inf, 0.0, 0
        self._begin_interval(inf)
        self.trains.survey()

    def note_train(self, number: int, to_come: int, size: int, arrived_at: float) -> None:
        self.trains.note(number, to_come, size, arrived_at)

    def note(self, arrived_at: float, stamp: int | None, size: int, packets: int, missed: int) -> None:
        """Packets that came together. `stamp` is that of the last, if it was of an ordinary size.

        `missed` is less by those that were missed before and have turned up.
        """
        if stamp is not None:
            one_way = self._note_stamp(arrived_at, stamp, size)
            if one_way < self._least.delay:
                self._least = Sample(one_way, size)
            self._delay_sum += packets * one_way
            self._delay_count += packets
        if arrived_at < self._began_at:
            self._begin_interval(arrived_at)
            return
        self._size += size
        self._packets += packets
        self._missed += missed
        self._arrivals += 1
        if arrived_at - self._began_at >= (INTERVAL if self._arrivals >= ARRIVALS else LONGEST_INTERVAL):
            self._end_interval(arrived_at - self._began_at)
            self._begin_interval(arrived_at)

    def conclude_train(self) -> None:
        was_surveyed = self.trains.is_surveyed
        self.trains.conclude()
        if self.trains.is_surveyed and not was_surveyed:
            self._tell(self.latest.delivered, self.latest.delay)

    def _note_stamp(self, arrived_at: float, stamp: int, size: int) -> float:
        """The one-way delay, plus the unknown offset between the clocks."""
        offset, half = stamp_of(arrived_at) - stamp, STAMP_RANGE // 2
        change = ((offset - self._offset + half) % STAMP_RANGE - half) / STAMPS_PER_SECOND
        self._one_way += change
        # More is an outage or a new clock.
        self._note_jitter(min(max(change, -MOST_JITTER), MOST_JITTER))
        self._offset = offset
        if arrived_at >= self._base_until:
            self._base_until = arrived_at + BASE_SPAN
            self._bases.append(Sample(self._one_way, size))
        elif self._one_way < self._bases[-1].delay:
            self._bases[-1] = Sample(self._one_way, size)
        return self._one_way

    def _note_jitter(self, change: float) -> None:
        """A queue grows or drains over many packets, so only a rise that the next one undoes is counted."""
        last, self._last_change = self._last_change, change
        zigzag = min(abs(last), abs(change)) if last * change < 0 else 0.0
        self._jitter += JITTER_SMOOTHING * (RANGE_PER_ZIGZAG * zigzag - self._jitter)

    def _begin_interval(self, at: float) -> None:
        self._began_at, self._least = at, NO_SAMPLE
        self._size = self._packets = self._arrivals = 0
        # Packets that turn up after their interval are set against the next one's.
        self._missed = min(self._missed, 0)

    def _end_interval(self, length: float) -> None:
        now, delay = self._exchange.now, self._standing_queue()
        is_queued = delay > least_queue(self.trains.speed)
        self.losses.add(self._packets, max(self._missed, 0), 8 * self._size / length / MEGABIT, is_queued)
        self.trains.earn(self._size)
        self._queued_since = min(self._queued_since, now) if is_queued else inf
        is_serious = delay > LONG_QUEUE or now > self._queued_since + LASTING_QUEUE
        if is_queued and (is_serious or self.trains.is_inconclusive):
            self.trains.refresh()

        # Others may need this flow as a witness, before the delay means anything to it.
        is_calm = delay < NOISE / 2 and not self.losses.excess
        has_turned, self._was_calm = is_calm != self._was_calm, is_calm
        # Only while a queue stands does the delivered rate show what the link can do.
        while self._spans and (has_turned or (not is_calm and len(self._spans) > 1)):
            self._spans.popleft()
        self._spans.append((self._size, length))
        if has_turned or not is_calm or now >= self._told_at + CALM_GAP:
            delivered = 8 * sum(size for size, _ in self._spans) / sum(s for _, s in self._spans) / MEGABIT
            self._tell(delivered if self.losses.excess else delivered / (1 - self.losses.random), delay)
            if is_calm:
                self._spans.clear()

    def _standing_queue(self) -> float:
        if self._least is NO_SAMPLE:
            return 0.0
        peer = self._exchange.peers.get(self._sender)
        allowance = TCP_ALLOWANCE if peer and peer.address and peer.address.tcp else 0.0
        base, speed = min(self._bases), self.trains.speed
        size = min(self._least.size, DATAGRAM_SIZES[0])
        if speed and size > 2 * base.size:
            # A much larger packet takes longer to cross a slow link, without any queue.
            allowance += min(8 * (size - base.size) / MEGABIT / speed, LONG_QUEUE)
        usual = USUAL_JITTER + (4 * HALF_PACKET_MEGABITS / speed if speed else 0.0)
        allowance += max(self._jitter - usual, 0.0) * min(ARRIVALS / self._arrivals, 1.0)
        return max(0.0, self._least.delay - base.delay - allowance)

    def _tell(self, delivered: float, delay: float) -> None:
        now, trains = self._exchange.now, self.trains
        mean = self._delay_sum / self._delay_count - min(self._bases).delay if self._delay_count else 0.0
        self._delay_sum, self._delay_count = 0.0, 0
        self.latest = Passage(
            min(delivered, MAX_RATE),
            delay,
            self.losses.excess,
            self.losses.random,
            trains.speed,
            now - trains.measured_at,
            max(mean, 0.0),
        )
        # A calm reading without a speed would say that the path is too fast to measure.
        if trains.is_surveyed or self.losses.excess or delay > LONG_QUEUE:
            self._told_at = now
            self._exchange.post(self.owner, Reading(self._flow, self.latest))
