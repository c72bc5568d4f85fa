"""Parity over groups of a flow's packets, for losses that a repair would reach too late."""

from collections import deque
from collections.abc import Container, Sequence
from math import ceil, inf
from struct import Struct

from overlayd.transport.backlog import Unit
from overlayd.transport.erasure import parity_row, restore
from overlayd.transport.packet import ROW_RANGE, WHOLE
from overlayd.transport.repair_plan import MAX_GROUP, MAX_PARITY, needs_parity, parity_count
from overlayd.wire.messages.transport import MAX_OVERHEAD

# What parity covers of a packet besides its payload: unit, kind, flags and the payload's length.
BLOCK_HEADER = Struct("!QHBH")
# A group ends after this part of the latency. The rest is for its parity to be paced out.
GROUP_SPAN = 0.6
MAX_WAITING_GROUPS = 16
# A sender's batch may come between a group and its parity.
KEPT_PACKETS = 1024
OVERHEAD_SMOOTHING = 1 / 4
OVERHEAD_STEPS = 20

# A packet's unit, kind, flags and payload.
Content = tuple[int, int, int, bytes]


def _block(unit: int, kind: int, flags: int, payload: bytes) -> bytes:
    return BLOCK_HEADER.pack(unit, kind, flags, len(payload)) + payload


class ParityMaker:
    def __init__(self) -> None:
        # How much smaller data packets must be, so that their parity fits the path. 0 while none is made.
        self.reserve = 0
        # When `take` has something.
        self.deadline = inf
        # Bytes of parity for each byte of data, lately: on this hop, and at most on those that it feeds.
        self.overhead = self.overhead_below = 0.0
        self._loss, self._tries, self._span = 0.0, 0, 0.0
        self._blocks: list[bytes] = []
        self._end = 0
        self._closes_at = inf
        # For each group, the number after its last packet, its blocks, and the kinds still to be sent.
        self._waiting: deque[tuple[int, list[bytes], list[int]]] = deque(maxlen=MAX_WAITING_GROUPS)

    @property
    def room_needed(self) -> float:
        """For parity here or further down, in steps, so that prices need not follow each group."""
        own = ceil(self.overhead * OVERHEAD_STEPS) / OVERHEAD_STEPS
        return min(max(own, self.overhead_below), MAX_OVERHEAD)

    def plan(self, loss: float, tries: int, latency: float) -> None:
        self._loss, self._tries, self._span = loss, tries, GROUP_SPAN * latency
        self.reserve = BLOCK_HEADER.size if needs_parity(loss, tries) else 0
        if not self.reserve:
            self._blocks, self._closes_at, self.deadline, self.overhead = [], inf, inf, 0.0
            self._waiting.clear()

    def add(self, first: int, contents: list[Unit], all_flags: Sequence[int], now: float) -> None:
        """New packets, numbered from `first`."""
        for number, ((unit, kind, payload), flags) in enumerate(zip(contents, all_flags, strict=True), first):
            if not self._blocks:
                self._closes_at = now + self._span
            self._blocks.append(_block(unit, kind, flags, payload))
            self._end = number + 1
            if len(self._blocks) == MAX_GROUP:
                self._close()
        self.deadline = now if self._waiting else self._closes_at

    def take(self, now: float) -> tuple[int, int, int, bytes] | None:
        """The number after a group's last packet, how many it has, a parity packet's kind and payload."""
        if self._closes_at <= now:
            self._close()
        taken = None
        if self._waiting:
            end, blocks, kinds = self._waiting[0]
            kind = kinds.pop()
            taken = end, len(blocks), kind, parity_row(kind % ROW_RANGE, blocks)
            if not kinds:
                self._waiting.popleft()
        self.deadline = now if self._waiting else self._closes_at
        return taken

    def _close(self) -> None:
        blocks, self._blocks, self._closes_at = self._blocks, [], inf
        count = parity_count(len(blocks), self._loss, self._tries)
        self._waiting.append((self._end, blocks, [count * ROW_RANGE + row for row in reversed(range(count))]))
        sizes = list(map(len, blocks))
        self.overhead += OVERHEAD_SMOOTHING * (count * max(sizes) / sum(sizes) - self.overhead)


class Restorer:
    """Keeps a flow's latest packets, and works out missing ones from them and from parity."""

    def __init__(self) -> None:
        self._packets: dict[int, Content] = {}
        self._order: deque[int] = deque()
        self._since_parity = 0
        # The rows that have come, by their group's end and size.
        self._groups: dict[tuple[int, int], dict[int, bytes]] = {}

    @property
    def is_idle(self) -> bool:
        return self._since_parity > KEPT_PACKETS

    def keep(self, number: int, content: Content) -> None:
        self._since_parity += 1
        if content[2] <= WHOLE and number not in self._packets:
            self._packets[number] = content
            self._order.append(number)
            if len(self._order) > KEPT_PACKETS:
                del self._packets[self._order.popleft()]

    def restore(
        self, end: int, size: int, row: int, parity: bytes, missing: Container[int]
    ) -> list[tuple[int, Content]]:
        """Those of the `missing` packets that this row completes."""
        self._since_parity = 0
        if size > MAX_GROUP or row >= MAX_PARITY or len(parity) < BLOCK_HEADER.size:
            return []
        packets, numbers = self._packets, range(end - size, end)
        lost = [column for column, number in enumerate(numbers) if number not in packets]
        if not any(numbers[column] in missing for column in lost):
            return []
        rows = self._groups.setdefault((end, size), {})
        rows[row] = parity
        if len(self._groups) > MAX_WAITING_GROUPS:
            del self._groups[next(iter(self._groups))]
        if len(rows) < len(lost):
            return []
        del self._groups[end, size]
        known = {column: _block(*packets[n]) for column, n in enumerate(numbers) if n in packets}
        restored = []
        for column, block in zip(lost, restore(known, lost, rows), strict=True):
            unit, kind, flags, length = BLOCK_HEADER.unpack_from(block)
            payload = block[BLOCK_HEADER.size :]
            if numbers[column] in missing and flags <= WHOLE and length <= len(payload):
                restored.append((numbers[column], (unit, kind, flags, payload[:length])))
        return restored
