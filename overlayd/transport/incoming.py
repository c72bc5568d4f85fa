"""The receiving end of a flow: puts packets in order, asks for the missing ones, and rejoins units."""

from itertools import islice
from math import inf
from typing import Protocol

from overlayd.session.exchange import Exchange
from overlayd.transport.backlog import MAX_UNIT_BYTES, Unit
from overlayd.transport.loss_gauge import LossGauge
from overlayd.transport.meter import Meter
from overlayd.transport.packet import (
    FIRST,
    HEADER,
    LAST,
    MARK,
    PACKET_OVERHEAD,
    PARITY,
    PROBE,
    ROW_RANGE,
    RUN_SHIFT,
    TRAIN,
    VOID,
    WHOLE,
    header_bytes,
)
from overlayd.transport.parity import Restorer
from overlayd.transport.repair_plan import REMINDER_GAP, is_short_of_time
from overlayd.transport.retransmit_buffer import MAX_PACKETS
from overlayd.wire.messages import MAX_GAPS, Fits, Gaps, Open, RandomLoss, Reminder

# A packet that is only overtaken gets a moment to turn up. The wait grows with each repair that proves
# needless, up to a part of the latency, and shrinks a little with each packet that was missing.
LEAST_REORDER_WAIT = 0.002
REORDER_GROWTH, REORDER_DECAY, REORDER_PART = 1.1, 0.998, 1 / 8
LEAST_ASK_GAP = 0.01
MAX_ASKED = 2048
MAX_MENDED = 512
# After months, a fast flow counts on into the numbers of the next run, and is still the same one.
SAME_RUN_SPAN = 1 << 32


class Watcher(Protocol):
    """Learns about the path from how packets arrive."""

    def restart(self) -> None: ...

    def note(self, arrived_at: float, stamp: int | None, size: int, packets: int, missed: int) -> None: ...

    def note_train(self, number: int, to_come: int, size: int, arrived_at: float) -> None: ...


class Incoming:
    def __init__(self, exchange: Exchange, flow: str, sender: str, latency: float) -> None:
        self.sender = sender
        self.channel = exchange.serial() % 2**32
        # When the sender was first heard, and when data last came.
        self.opened_at = inf
        self.active_at = -inf
        self.deadline = inf
        self.meter = Meter()
        self.delivered_bytes = 0
        self.lost_packets = 0
        self.repaired_packets = 0
        self.restored_packets = 0
        self.latency = latency
        self.watcher: Watcher | None = None
        self._exchange = exchange
        self._flow = flow
        self._units: list[Unit] = []
        # Since the last `note_arrival`.
        self._packets = self._payload_bytes = self._missed = 0
        self._train: list[tuple[int, int, int]] = []
        self._runs = (-1, -1)
        # All before `_next` are done with; from there to `_horizon`, each is either held or missing.
        self._next = self._horizon = -1
        self._held: dict[int, tuple[int, int, int, bytes]] = {}
        self._missing: dict[int, float] = {}
        self._ask_at = self._remind_at = inf
        self._reorder_wait = LEAST_REORDER_WAIT
        self._overtaken_by = 0.0
        self._gauge = LossGauge()
        # Only while parity comes.
        self._restorer: Restorer | None = None
        # Packets that may well come once more, and when each was missed.
        self._mended: dict[int, float] = {}
        self._parts: list[bytes] = []
        self._part_bytes = 0
        exchange.post(sender, Open(flow, self.channel))

    def accept_in_order(self, packets: list[bytes], start: int) -> int:
        """A shortcut for whole units of this flow that come next. Returns where it has stopped."""
        number = self._next
        if number != self._horizon or self._restorer:
            return start
        units, own_channel, unpack, size = self._units, self.channel, HEADER.unpack_from, HEADER.size
        for packet in islice(packets, start, None):
            channel, its_number, unit, kind, flags, _ = unpack(packet)
            if its_number != number or flags != WHOLE or channel != own_channel:
                break
            units.append((unit, kind, packet[size:]))
            number += 1
        taken, self._next, self._horizon = number - self._next, number, number
        self._packets += taken
        self._payload_bytes += sum(map(len, packets[start : start + taken])) - taken * size
        return start + taken

    def accept(self, number: int, unit: int, kind: int, flags: int, payload: bytes) -> None:
        self._packets += 1
        self._payload_bytes += len(payload)
        if self._restorer:
            self._restorer.keep(number, (unit, kind, flags, payload))
        if number == self._next == self._horizon and flags == WHOLE:
            self._next = self._horizon = number + 1
            self._units.append((unit, kind, payload))
        elif number == self._horizon and flags == WHOLE and number - self._next < MAX_PACKETS:
            # Behind a gap, which under load is nearly as common.
            self._horizon = number + 1
            self._held[number] = (unit, kind, flags, payload)
        elif self._is_current_run(number):
            self._accept_irregular(number, unit, kind, flags, payload)

    def note_arrival(self, arrived_at: float, flags: int, stamp: int) -> None:
        """Ends a run of `accept`, with the flags and stamp of its last packet."""
        peer = self._exchange.peers.get(self.sender)
        overhead = PACKET_OVERHEAD + (header_bytes(peer.address) if peer and peer.address else 0)
        size = self._payload_bytes + self._packets * overhead
        self.meter.add(size, self._exchange.now)
        if self._missed or arrived_at >= self._gauge.due_at:
            self._gauge_loss(arrived_at, None if flags & (MARK | VOID) else stamp)
        if self.watcher is not None:
            for number, to_come, padding in self._train:
                self.watcher.note_train(number, to_come, padding + overhead, arrived_at)
            # A tiny packet crosses slow links sooner, which would make all others seem to have queued.
            is_tiny = flags & (MARK | VOID) and not flags & (PROBE | TRAIN | PARITY)
            self.watcher.note(arrived_at, None if is_tiny else stamp, size, self._packets, self._missed)
        self._packets = self._payload_bytes = self._missed = 0
        self._train.clear()

    def take(self) -> list[Unit]:
        """The units that have become whole and are next in order."""
        now = self._exchange.now
        if self.deadline <= now or self._missing:
            self._chase(now)
        units = self._units
        if units:
            self._units, self.active_at = [], now
            self.delivered_bytes += sum([len(unit[2]) for unit in units])
        return units

    def give_up(self) -> None:
        """Lets go of all that waits behind a gap."""
        self._skip_to(self._horizon)

    @property
    def _is_short_of_time(self) -> bool:
        return is_short_of_time(self.latency, self._exchange.round_trip(self.sender))

    def _gauge_loss(self, arrived_at: float, stamp: int | None) -> None:
        gauge, before = self._gauge, self._gauge.share
        if gauge.note(arrived_at, stamp, self._horizon, self._missed):
            if (before or gauge.share) and self._is_short_of_time:
                self._exchange.post(self.sender, RandomLoss(self._flow, gauge.share), lazy=bool(before))
            if self._restorer and self._restorer.is_idle:
                self._restorer = None

    def _restore(self, end: int, size: int, kind: int, parity: bytes) -> None:
        """What parity restores still counts as missed, since the path did lose it."""
        rows, row = divmod(kind, ROW_RANGE)
        self._gauge.note_parity(end, rows)
        self._restorer = self._restorer or Restorer()
        for number, content in self._restorer.restore(end, size, row, parity, self._missing):
            self._held[number] = content
            self.restored_packets += 1
            self._note_mended(number, self._missing.pop(number))
        self._skip_to(self._next)

    def _note_mended(self, number: int, noticed_at: float) -> None:
        self._mended[number] = noticed_at
        if len(self._mended) > MAX_MENDED:
            del self._mended[next(iter(self._mended))]

    def _is_current_run(self, number: int) -> bool:
        if self._horizon >= 0 and abs(number - self._horizon) < SAME_RUN_SPAN:
            return True
        run = number >> RUN_SHIFT
        if run not in self._runs:
            self.give_up()
            self._runs = (run, self._runs[0])
            self._next = self._horizon = run << RUN_SHIFT
            self._parts, self.opened_at = [], self._exchange.now
            self._gauge = LossGauge()
            if self.watcher is not None:
                self.watcher.restart()
        return run == self._runs[0]

    def _accept_irregular(self, number: int, unit: int, kind: int, flags: int, payload: bytes) -> None:
        if number > self._horizon:
            self._note_gap(number)
        if flags & MARK:
            if flags & PROBE:
                self._exchange.post(self.sender, Fits(self._flow, len(payload) + PACKET_OVERHEAD))
            elif flags & TRAIN:
                self._train.append((kind, unit, len(payload)))
            elif flags & PARITY:
                self._restore(number, unit, kind, payload)
            return
        if number == self._horizon:
            self._horizon += 1
        elif (noticed_at := self._missing.pop(number, None)) is None:
            if (noticed_at := self._mended.pop(number, None)) is None:
                self._wait_longer()
            elif self._is_too_soon_for_repair(noticed_at):
                # Its parity had only overtaken it.
                self._missed -= 1
            return
        elif flags & VOID:
            self.lost_packets += 1
        elif self._is_too_soon_for_repair(noticed_at):
            self._missed -= 1
            self._overtaken_by = max(self._overtaken_by * REORDER_DECAY, self._exchange.now - noticed_at)
        else:
            self.repaired_packets += 1
            self._reorder_wait = max(self._reorder_wait * REORDER_DECAY, LEAST_REORDER_WAIT)
            if self._is_short_of_time:
                self._note_mended(number, noticed_at)
        self._held[number] = (unit, kind, flags, payload)
        self._skip_to(self._horizon - MAX_PACKETS)

    def _wait_longer(self) -> None:
        most = self.latency * REORDER_PART
        if self._is_short_of_time:
            # A whole round trip's needless repairs come in before a longer wait shows.
            most = min(most, LEAST_REORDER_WAIT + self._overtaken_by)
        self._reorder_wait = min(self._reorder_wait * REORDER_GROWTH, most)

    def _is_too_soon_for_repair(self, noticed_at: float) -> bool:
        """Then the packet was only overtaken, which says nothing of congestion."""
        least = self._exchange.least_round_trip(self.sender)
        # With jitter a repair can beat the least round trip, and a long path leaves room for a margin.
        soonest = least / 2 if self._is_short_of_time else least
        return self._exchange.now < noticed_at + self._reorder_wait + soonest

    def _note_gap(self, number: int) -> None:
        now, start = self._exchange.now, max(self._horizon, number - MAX_PACKETS)
        if start > self._horizon:
            self.give_up()
            self.lost_packets += start - self._horizon
            self._next, self._parts = start, []
        self._missing.update(dict.fromkeys(range(start, number), now))
        self._missed += number - start
        self._horizon = number
        self._ask_at = min(self._ask_at, now + self._reorder_wait)
        self._skip_to(number - MAX_PACKETS)

    def _skip_to(self, number: int) -> None:
        """Passes on what is in order, counting anything still missing before `number` as lost."""
        while True:
            held = self._held.pop(self._next, None)
            if held and held[2] == WHOLE:
                self._units.append((held[0], held[1], held[3]))
            elif held:
                self._rejoin(*held)
            elif self._next < number:
                del self._missing[self._next]
                self.lost_packets += 1
                self._parts = []
            else:
                return
            self._next += 1

    def _rejoin(self, unit: int, kind: int, flags: int, payload: bytes) -> None:
        if flags & FIRST:
            self._parts, self._part_bytes = [], 0
        elif flags & VOID or not self._parts or self._part_bytes + len(payload) > MAX_UNIT_BYTES:
            self._parts = []
            return
        self._parts.append(payload)
        self._part_bytes += len(payload) or 1
        if flags & LAST:
            self._units.append((unit, kind, b"".join(self._parts)))
            self._parts = []

    def _chase(self, now: float) -> None:
        # While anything is missing, the first such packet is the next in order.
        while self._missing and self._missing[self._next] + self.latency <= now:
            self._skip_to(self._next + 1)
        if not self._missing:
            self.deadline = self._ask_at = self._remind_at = inf
            return
        if self._ask_at <= now:
            self._ask_at = now + max(LEAST_ASK_GAP, 1.25 * self._exchange.round_trip(self.sender))
            self._ask(now, Gaps)
        elif self._remind_at <= now:
            self._ask(now, Reminder)
        self.deadline = min(self._ask_at, self._remind_at, self._missing[self._next] + self.latency)

    def _ask(self, now: float, report: type[Gaps | Reminder]) -> None:
        round_trip, newest = self._exchange.round_trip(self.sender), next(reversed(self._missing.values()))
        is_urgent = self._is_short_of_time and now + round_trip < newest + self.latency
        self._remind_at = now + max(LEAST_ASK_GAP, REMINDER_GAP * round_trip) if is_urgent else inf
        runs: list[tuple[int, int]] = []
        for number, noticed_at in islice(self._missing.items(), MAX_ASKED):
            offset = number - self._next
            if noticed_at + self._reorder_wait > now:
                self._ask_at = min(self._ask_at, noticed_at + self._reorder_wait)
                break
            if runs and sum(runs[-1]) == offset:
                runs[-1] = (runs[-1][0], runs[-1][1] + 1)
            elif len(runs) == MAX_GAPS:
                break
            else:
                runs.append((offset, 1))
        if runs:
            self._exchange.post(self.sender, report(self._flow, self.channel, self._next, tuple(runs)))
