"""The sending end of a flow: a token bucket that pays for data, repairs and probes alike."""

from collections import deque
from collections.abc import Sequence
from itertools import count
from math import inf

from overlayd.session.crypto import FRAME_OVERHEAD
from overlayd.session.exchange import Exchange
from overlayd.session.peer import Peer
from overlayd.transport.backlog import Backlog, Unit
from overlayd.transport.bursts import Bursts
from overlayd.transport.packet import (
    DATAGRAM_SIZES,
    FIRST,
    HEADER,
    LAST,
    MARK,
    PACKET_OVERHEAD,
    PARITY,
    PROBE,
    TRAIN,
    TRAIN_LENGTHS,
    VOID,
    WHOLE,
    first_number,
    header_bytes,
    stamp_of,
)
from overlayd.transport.parity import ParityMaker
from overlayd.transport.path_size import PathSize
from overlayd.transport.repair_plan import tries_within
from overlayd.transport.retransmit_buffer import RetransmitBuffer
from overlayd.transport.token_bucket import TokenBucket
from overlayd.wire.messages import AskTrain, Fits, Gaps, Open, Overhead, RandomLoss, RelayMessage, Reminder

MAX_BATCH = 256
# A stream gives up to this part of its rate to the host's control messages, so that a cap holds for both.
CONTROL_PART = 0.005
# After the last data, marks go out at these parts of the latency.
MARK_DELAYS = (1 / 8, 1 / 8, 1 / 4)
# If a path begins to drop large packets, only a small one can show the receiver that it is missing them.
MARK_INTERVAL = 0.5
# When repairs have failed for this many reports, the packets may be too large for the path.
REPORTS_BEFORE_DOUBT = 5
# A train is cut to this much time's worth of the rate; a slow flow may take longer for the shortest one.
TRAIN_TIME, SLOW_TRAIN_TIME = 0.05, 0.25
# A receiver may still be speaking of an earlier sender's survey. This is long enough to hear of the new one.
SURVEY_PATIENCE = 2.0
# A receiver repeats its random loss as data comes. After this many packets and seconds, it has stopped.
LOSS_VALID_PACKETS, LOSS_VALID_TIME = 200, 5.0

# A part of a unit, and its flags.
Piece = tuple[Unit, int]


class Outgoing:
    def __init__(self, exchange: Exchange, receiver: str, backlog: Backlog) -> None:
        self.receiver = receiver
        self.backlog = backlog
        self.bytes_per_second = 0.0
        self.path = PathSize()
        self.deadline = inf
        self.sent_bytes = 0
        self.repairs = 0
        self.parity = ParityMaker()
        self.parity_packets = 0
        # Whether the trains of the receiver's first look at the path go out in full, and at no cost.
        self.has_free_survey = False
        # How long after the flow has opened such a look is called for, even if the flow has no rate.
        self.survey_lag = 0.0
        # Whether data waits for that look. Demand without end would flood a path of which nothing is known.
        self.needs_survey = False
        self.pays_for_control = False
        # Whether repairs go on without new data. A sender whose window waits for them has none to send.
        self.always_repairs = False
        self._exchange = exchange
        self._channel: int | None = None
        self._history = RetransmitBuffer(0, 0.0)
        self._loss_valid_until = (0, -inf)
        self._pieces: deque[Piece] = deque()
        self._split_at = -inf
        self._bucket = TokenBucket(exchange.now)
        self._bursts = Bursts()
        self._mark_at = inf
        self._marks = 0
        self._hail_at = inf
        self._train: AskTrain | None = None
        self._last_train = -1
        self._is_said_surveyed = False
        self._believes_from = exchange.now + SURVEY_PATIENCE
        self._marked_at = exchange.now

    @property
    def is_surveyed(self) -> bool:
        return self._is_said_surveyed and self._exchange.now >= self._believes_from

    @property
    def awaits_survey(self) -> bool:
        return self.needs_survey and not self.is_surveyed

    @property
    def has_run_dry(self) -> bool:
        return self.bytes_per_second > 0 and not (self.backlog.size or self.awaits_survey)

    @property
    def burst(self) -> float:
        """How much the path takes at once, in seconds of the rate."""
        return self._bursts.shared_size

    @property
    def is_sending(self) -> bool:
        return bool(self.backlog.size or self._pieces)

    def receive(self, message: RelayMessage) -> None:
        now = self._exchange.now
        if type(message) is Open and message.channel != self._channel:
            self._channel, self._marks = message.channel, 0
            self._hail_at = now + self.survey_lag if self.has_free_survey else inf
            self._mark_at = inf if self.has_free_survey else now
            self._history = RetransmitBuffer(first_number(self._exchange.serial()), self.backlog.latency)
            self._plan_repair(0.0)
        elif isinstance(message, Gaps | Reminder) and message.channel == self._channel:
            self._history.note_gaps(message, now, self._exchange.peers[self.receiver].round_trip)
            if self.always_repairs:
                self._history.excuse_asked()
            self._bursts.note_gaps(message, now)
            if type(message) is Gaps and self._history.count_stuck(message, now) == REPORTS_BEFORE_DOUBT:
                self.path.doubt(now)
        elif type(message) is RandomLoss:
            self._plan_repair(message.share)
        elif type(message) is Overhead:
            self.parity.overhead_below = message.share
        elif type(message) is Fits:
            self.path.confirm(message.size)
        elif type(message) is AskTrain:
            self._is_said_surveyed = message.is_surveyed
            if not message.is_surveyed:
                self._believes_from, self._hail_at = -inf, inf
            if message.length and message.number != self._last_train:
                self._train, self._last_train = message, message.number
        self.deadline = now

    def set_latency(self, latency: float) -> None:
        self.backlog.latency = self._history.latency = latency

    def set_rate(self, bytes_per_second: float) -> None:
        self._fill_bucket()
        self.bytes_per_second, self.deadline = bytes_per_second, self._exchange.now

    def push(self, units: list[Unit]) -> None:
        self.backlog.push(units, self._exchange.now)
        if self._bucket.tokens >= 0 or self.deadline == inf or self._mark_at <= self.deadline:
            self.deadline = self._exchange.now

    def forward(self, units: list[Unit]) -> None:
        """The same as `push`, but faster: units that need not wait skip the backlog."""
        if (
            self.backlog.may_be_skipped
            and self._bucket.tokens >= 0
            and not (self.backlog.size or self._pieces)
        ):
            self.pump(units)
        else:
            self.push(units)

    def pump(self, arrivals: list[Unit] | None = None) -> None:
        """Sends what the rate allows."""
        now, peer = self._exchange.now, self._exchange.peers.get(self.receiver)
        self._fill_bucket()
        if self._train or self._hail_at <= now:
            self._serve_free_survey(peer, now)
        if peer is None or peer.address is None or not self._can_send(peer):
            if arrivals:
                self.backlog.push(arrivals, now)
            self.backlog.expire(now)
            if now > self._split_at + self.backlog.latency:
                self._pieces.clear()
            self._history.forget_old(now)
            self.deadline = now + self.backlog.latency / 4 if self.backlog.size or self._pieces else inf
            self.deadline = min(self.deadline, self._hail_at)
            return
        bucket = self._bucket
        overhead, tokens = FRAME_OVERHEAD + header_bytes(peer.address), bucket.tokens
        packets = self._take_repairs(now, overhead) if self._history.asked else []
        if self.parity.deadline <= now:
            packets += self._take_parity(now, overhead)
        if self.path.deadline <= now and bucket.tokens > 0:
            packets += self._take_probe(now, overhead, peer.round_trip.timeout)
        if self._train is not None and bucket.tokens > 0:
            packets += self._take_train(self._train, now, overhead)
        has_large_data = self.path.size > DATAGRAM_SIZES[-1] and (arrivals or self.backlog.size)
        if has_large_data and bucket.tokens > 0 and now > self._marked_at + MARK_INTERVAL:
            packets.append(self._take_mark(now, overhead))
        packets += (
            self._take_arrivals(arrivals, now, overhead) if arrivals else self._take_data(now, overhead)
        )
        if self._mark_at <= now and bucket.tokens > 0:
            packets.append(self._take_mark(now, overhead))
        if packets:
            self.sent_bytes += round(tokens - bucket.tokens)
            self._exchange.send_data(peer, packets, self.path.size)
            if self.pays_for_control:
                bucket.tokens -= self._exchange.take_control_bytes(CONTROL_PART * (tokens - bucket.tokens))
        has_work = self.backlog.size or self._pieces or self._history.asked or self._train
        due = now if has_work else min(self._mark_at, self._hail_at, self.path.deadline, self.parity.deadline)
        wait = bucket.wait(self.bytes_per_second)
        self.deadline = max(due, now + (max(wait, self._bursts.quantum) if wait > 0 else 0.0))

    def _serve_free_survey(self, peer: Peer | None, now: float) -> None:
        is_wanted = self.has_free_survey and not self.is_surveyed
        self._hail_at = now + MARK_INTERVAL if is_wanted and not self._train else inf
        if not (is_wanted and peer and self._is_open(peer)):
            return
        if self._train:
            packets = self._train_of(self._train, min(self._train.length, TRAIN_LENGTHS[1]), now)
        else:
            packets = [HEADER.pack(self._channel, self._history.next_number, 0, 0, MARK, stamp_of(now))]
        self.sent_bytes += sum(map(len, packets)) + len(packets) * FRAME_OVERHEAD
        self._exchange.send_data(peer, packets, DATAGRAM_SIZES[-1])

    def _is_open(self, peer: Peer) -> bool:
        return self._channel is not None and None not in (peer.session, peer.address) and not peer.silent

    def _can_send(self, peer: Peer) -> bool:
        return (
            self._is_open(peer) and self.bytes_per_second > 0 and peer.address not in self._exchange.congested
        )

    def _fill_bucket(self) -> None:
        now, rate, bursts = self._exchange.now, self.bytes_per_second, self._bursts
        if bursts.deadline <= now:
            bursts.relax(now)
        self._bucket.fill(now, rate, max(rate * bursts.size, 2.0))

    def _take_arrivals(self, units: list[Unit], now: float, overhead: int) -> list[bytes]:
        sizes = [len(unit[2]) for unit in units]
        cost = sum(sizes) + len(units) * (overhead + HEADER.size)
        if (
            cost > self._bucket.tokens
            or max(sizes) > self.path.size - PACKET_OVERHEAD - self.parity.reserve
            or len(units) > 2 * MAX_BATCH
        ):
            self.backlog.push(units, now)
            return self._take_data(now, overhead)
        self._bucket.tokens -= cost
        self.backlog.waited = 0.0
        return self._packets_of(units, bytes([WHOLE]) * len(units), now)

    def _take_data(self, now: float, overhead: int) -> list[bytes]:
        contents: list[Unit] = []
        all_flags = bytearray()
        tokens, pieces, pop = self._bucket.tokens, self._pieces, self.backlog.pop
        room = self.path.size - PACKET_OVERHEAD - self.parity.reserve
        rate, cost = self.bytes_per_second, overhead + HEADER.size
        while tokens > 0 and len(contents) < MAX_BATCH:
            if pieces:
                content, flags = pieces.popleft()
            elif unit := pop(now, rate):
                content, flags = unit, WHOLE
                if len(unit[2]) > room:
                    self._split(unit, room)
                    continue
            else:
                break
            contents.append(content)
            all_flags.append(flags)
            tokens -= len(content[2]) + cost
        self._bucket.tokens = tokens
        return self._packets_of(contents, all_flags, now) if contents else []

    def _packets_of(self, contents: list[Unit], all_flags: Sequence[int], now: float) -> list[bytes]:
        pack, channel, stamp, first = HEADER.pack, self._channel, stamp_of(now), self._history.next_number
        self._history.record(contents, all_flags, now)
        if self.parity.reserve:
            self.parity.add(first, contents, all_flags, now)
        self._marks, self._mark_at = 0, now + MARK_DELAYS[0] * self.backlog.latency
        return [
            pack(channel, number, unit, kind, flags, stamp) + payload
            for number, (unit, kind, payload), flags in zip(count(first), contents, all_flags)
        ]

    def _split(self, unit: Unit, room: int) -> None:
        number, kind, payload = unit
        parts = -(-len(payload) // room)
        size = -(-len(payload) // parts)
        for part in range(parts):
            flags = (FIRST if part == 0 else 0) | (LAST if part == parts - 1 else 0)
            self._pieces.append(((number, kind, payload[part * size : (part + 1) * size]), flags))
        self._split_at = self._exchange.now
        self.path.note_split(self._split_at)

    def _take_repairs(self, now: float, overhead: int) -> list[bytes]:
        packets: list[bytes] = []
        while (
            self._bucket.tokens > 0 and len(packets) < MAX_BATCH and (asked := self._history.take_repair(now))
        ):
            number, (unit, kind, payload), flags = asked
            # While the size is in doubt, mere bad luck must not cost the packet.
            is_too_large = len(payload) + PACKET_OVERHEAD > self.path.size and self.path.deadline == inf
            if self.backlog.is_worth_repairing(kind, now) and not is_too_large:
                self.repairs += 1
                packet = HEADER.pack(self._channel, number, unit, kind, flags, stamp_of(now)) + payload
            else:
                packet = HEADER.pack(self._channel, number, 0, kind, VOID, stamp_of(now))
            packets.append(packet)
            self._bucket.tokens -= len(packet) + overhead
        return packets

    def _plan_repair(self, loss: float) -> None:
        latency, self._history.random_loss = self.backlog.latency, loss
        self.parity.plan(loss, tries_within(latency, self._exchange.round_trip(self.receiver)), latency)
        self._loss_valid_until = (
            self._history.next_number + LOSS_VALID_PACKETS,
            self._exchange.now + LOSS_VALID_TIME,
        )

    def _take_parity(self, now: float, overhead: int) -> list[bytes]:
        if self._history.next_number > self._loss_valid_until[0] and now > self._loss_valid_until[1]:
            self._plan_repair(0.0)
        packets: list[bytes] = []
        while self._bucket.tokens > 0 and (taken := self.parity.take(now)):
            end, size, kind, parity = taken
            # Parts that were cut before parity began may have left it no room.
            if len(parity) + PACKET_OVERHEAD <= DATAGRAM_SIZES[0]:
                header = HEADER.pack(self._channel, end, size, kind, MARK | PARITY, stamp_of(now))
                packets.append(header + parity)
                self._bucket.tokens -= len(packets[-1]) + overhead
        self.parity_packets += len(packets)
        return packets

    def _take_probe(self, now: float, overhead: int, timeout: float) -> list[bytes]:
        size = self.path.take_probe(now, timeout)
        if size is None:
            return []
        self._bucket.tokens -= size - FRAME_OVERHEAD + overhead
        header = HEADER.pack(self._channel, self._history.next_number, 0, 0, MARK | PROBE, stamp_of(now))
        return [header + bytes(size - PACKET_OVERHEAD)]

    def _take_train(self, asked: AskTrain, now: float, overhead: int) -> list[bytes]:
        cost = DATAGRAM_SIZES[-1] - FRAME_OVERHEAD + overhead
        per_second = self.bytes_per_second / cost
        affordable = max(TRAIN_TIME * per_second, min(SLOW_TRAIN_TIME * per_second, TRAIN_LENGTHS[0]), 2)
        length = min(asked.length, int(affordable), TRAIN_LENGTHS[1])
        self._bucket.tokens -= length * cost
        return self._train_of(asked, length, now)

    def _train_of(self, asked: AskTrain, length: int, now: float) -> list[bytes]:
        self._train, padding = None, bytes(DATAGRAM_SIZES[-1] - PACKET_OVERHEAD)
        number, stamp = self._history.next_number, stamp_of(now)
        return [
            HEADER.pack(self._channel, number, to_come, asked.number, MARK | TRAIN, stamp) + padding
            for to_come in reversed(range(length))
        ]

    def _take_mark(self, now: float, overhead: int) -> bytes:
        self._marks, self._marked_at = self._marks + 1, now
        if self._marks < len(MARK_DELAYS):
            self._mark_at = now + MARK_DELAYS[self._marks] * self.backlog.latency
        else:
            # The receiver begins its survey only once a packet has got through.
            self._mark_at = now + MARK_INTERVAL if self.awaits_survey else inf
        self._bucket.tokens -= HEADER.size + overhead
        return HEADER.pack(self._channel, self._history.next_number, 0, 0, MARK, stamp_of(now))
