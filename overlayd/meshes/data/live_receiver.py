"""A receiver of a stream on a mesh: puts the segments of all trees back in order."""

from collections import deque
from math import inf

from overlayd.meshes.data.block_requester import INTERVAL, QUIET, BlockRequester
from overlayd.meshes.data.block_server import BlockServer
from overlayd.meshes.data.content import Content
from overlayd.meshes.data.local_mesh import LocalMesh
from overlayd.meshes.data.segments import FIRST, HEADER, LAST, MAX_SEGMENTS, RUNS, SEGMENT_BYTES, Recent
from overlayd.session.exchange import Exchange
from overlayd.wire.messages.transfers import Broadcast, Holds, TransferMessage, Wants

# A host that first hears of a segment this far ahead has joined late, and starts there.
BEGINNING = 256
# The part of the latency after which a segment is asked for.
GRACE_PART = 1 / 5
MAX_DATAGRAM_SEGMENTS = 65536 // SEGMENT_BYTES


class LiveReceiver(Content):
    def __init__(self, exchange: Exchange, mesh: LocalMesh, broadcast: Broadcast, position: int = 0) -> None:
        """The segments before `position` have been dealt with, in an earlier spell in the mesh."""
        super().__init__(exchange, mesh, broadcast.attempt)
        # Whole datagrams, in order. The host empties this.
        self.output: list[bytes] = []
        self.delivered_bytes = 0
        self.lost_segments = 0
        self._latency = broadcast.latency
        self._recent = Recent(2 * self._latency)
        self._recent.base = position
        grace = GRACE_PART * self._latency
        self._requester = BlockRequester(exchange, mesh, self.attempt, self._recent, grace)
        self._server: BlockServer = BlockServer(exchange, mesh, self.attempt, self._recent)
        self._has_begun = False
        # When the highest index rose, and to what, while anything before it is missing.
        self._tops: deque[tuple[float, int]] = deque()
        self._pieces: list[bytes] = []
        self._stirred_at = exchange.now
        self._acted_at = -inf
        self.catch_up()

    @property
    def position(self) -> int:
        return self._recent.base

    def take(self, index: int, body: bytes, is_striped: bool) -> None:
        if not HEADER.size <= len(body) <= HEADER.size + SEGMENT_BYTES:
            return
        if HEADER.unpack_from(body)[0] >> 2 != self.attempt % RUNS:
            return
        now = self._exchange.now
        self._begin(index)
        if is_striped:
            self._requester.note_striped(index)
        if self._recent.missing(index):
            self._recent.add(index, body, now)
            self._note_existing(index)
            self._pass_on()
        self._stir()

    def hear(self, sender: str, message: TransferMessage) -> None:
        if type(message) is Wants:
            self._server.hear(sender, message)
        elif type(message) is Holds:
            if message.base > self.position + BEGINNING:
                self._begin(message.base)
            self._note_existing(message.base - 1)
            self._requester.hear(sender, message)
        self._stir()

    def catch_up(self) -> None:
        self._stir()
        super().catch_up()

    def act(self) -> None:
        now = self._exchange.now
        if self.deadline > now:
            return
        self._pass_on()
        self._requester.act()
        self._server.act()
        self._acted_at = now
        self.deadline = now + INTERVAL if now < self._stirred_at + self._latency + 2 * QUIET else inf

    def _stir(self) -> None:
        self._stirred_at = self._exchange.now
        self.deadline = min(self.deadline, self._acted_at + INTERVAL)

    def _begin(self, index: int) -> None:
        if not self._has_begun and index > self.position + BEGINNING:
            self._recent.base = index
        self._has_begun = True

    def _note_existing(self, index: int) -> None:
        if index > (self._tops[-1][1] if self._tops else self._recent.base - 1):
            self._tops.append((self._exchange.now, index))

    def _pass_on(self) -> None:
        recent, tops = self._recent, self._tops
        while tops:
            if recent.base > tops[0][1]:
                tops.popleft()
            elif (segment := recent.segments.get(recent.base)) is not None:
                self._assemble(segment)
                recent.base += 1
            elif tops[0][0] < self._exchange.now - self._latency or tops[-1][1] > recent.base + MAX_SEGMENTS:
                # After a long outage, in one step to what may still be held.
                skipped = max(tops[0][1] - MAX_SEGMENTS - recent.base, 1)
                recent.base, self.lost_segments = recent.base + skipped, self.lost_segments + skipped
                self._pieces = []
            else:
                return

    def _assemble(self, segment: bytes) -> None:
        flags = HEADER.unpack_from(segment)[0]
        if flags & FIRST:
            self._pieces = []
        elif not 0 < len(self._pieces) < MAX_DATAGRAM_SEGMENTS:
            self._pieces = []
            return
        self._pieces.append(segment[HEADER.size :])
        if flags & LAST:
            self.output.append(b"".join(self._pieces))
            self.delivered_bytes += len(self.output[-1])
            self._pieces = []
