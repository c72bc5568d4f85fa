"""The source of a stream on a fixed-rate mesh."""

from collections import deque
from math import inf

from overlayd.meshes.data import block_requester, striper
from overlayd.meshes.data.block_server import BlockServer
from overlayd.meshes.data.content import Content
from overlayd.meshes.data.forwarder import Forwarder
from overlayd.meshes.data.framing import RECORD
from overlayd.meshes.data.segments import FIRST, HEADER, MAX_INDEX, MAX_SEGMENTS, Recent, segments_of
from overlayd.session.exchange import Exchange
from overlayd.wire.messages.transfers import Broadcast, TransferMessage, Wants

# The source offers a segment only after this long, so that hosts get it from each other if they can.
HEAD_START = 0.3


class _Dealt(Recent):
    def window(self) -> int:
        return 0


class LiveSource(Content):
    def __init__(self, exchange: Exchange, forwarder: Forwarder, latency: float) -> None:
        super().__init__(exchange, forwarder.mesh, exchange.serial())
        self.latency = latency
        self.input_bytes = 0
        self.dropped_datagrams = 0
        self.deadline = inf
        self._forwarder = forwarder
        self._recent = _Dealt(2 * latency)
        self._next_index = 0
        # When the index had got how far, for what is not on offer yet.
        self._marks: deque[tuple[float, int]] = deque()
        self._server: BlockServer = BlockServer(exchange, forwarder.mesh, self.attempt, self._recent)
        self._striper = striper.Striper(forwarder, exchange.now)
        self._waiting: deque[tuple[float, bytes]] = deque()
        self._waiting_bytes = 0
        self._told_at = -inf
        self.catch_up()

    @property
    def is_spent(self) -> bool:
        """Whether the numbers are about to run out, so that a new run must begin."""
        return self._next_index > MAX_INDEX - 2 * MAX_SEGMENTS

    def feed(self, datagrams: list[bytes]) -> None:
        """What exceeds the rate for longer than the latency is dropped here, so that all get the same."""
        now = self.deadline = self._exchange.now
        for datagram in datagrams:
            self.input_bytes += len(datagram)
            is_full = self._waiting_bytes >= self.latency * self._forwarder.bytes_per_second
            if is_full or len(self._waiting) >= MAX_SEGMENTS:
                self.dropped_datagrams += 1
                continue
            for segment in segments_of(datagram, self.attempt):
                self._waiting.append((now, segment))
                self._waiting_bytes += RECORD.size + len(segment)

    def hear(self, sender: str, message: TransferMessage) -> None:
        if type(message) is Wants:
            self._server.hear(sender, message)
            self.deadline = self._exchange.now

    def catch_up(self) -> None:
        for host in self._mesh.receivers:
            self._exchange.post(host, Broadcast(self._mesh.name, self.attempt, self.latency))
            self._hear_again(host)

    def act(self) -> None:
        now = self._exchange.now
        if self.deadline > now:
            return
        while self._waiting and self._waiting[0][0] < now - 2 * self.latency:
            self.dropped_datagrams += HEADER.unpack_from(self._pop())[0] & FIRST
        self._striper.deal(now, self._next_segment)
        self.deadline = self._told_at + block_requester.INTERVAL
        if self.deadline <= now:
            self._offer(now)
            self._told_at, self.deadline = now, now + block_requester.INTERVAL if self._marks else inf
        if self._waiting:
            self.deadline = now + striper.INTERVAL

    def _offer(self, now: float) -> None:
        marks = self._marks
        if self._next_index > (marks[-1][1] if marks else self._recent.base):
            marks.append((now, self._next_index))
        while marks and marks[0][0] < now - min(HEAD_START, self.latency / 4):
            self._recent.base = marks.popleft()[1]
        self._server.act()

    def _next_segment(self) -> tuple[int, bytes] | None:
        if not self._waiting:
            return None
        index, segment = self._next_index, self._pop()
        self._recent.add(index, segment, self._exchange.now)
        self._next_index += 1
        return index, segment

    def _pop(self) -> bytes:
        segment = self._waiting.popleft()[1]
        self._waiting_bytes -= RECORD.size + len(segment)
        return segment
