"""The source of one archive: announces it, stripes it once, serves what is asked for, and hears receipts."""

from collections.abc import Sequence
from statistics import median_low

from overlayd.meshes.data import block_requester, striper
from overlayd.meshes.data.block_server import BlockServer
from overlayd.meshes.data.chunks import BLOCK_BYTES, BLOCKS_PER_CHUNK, CHUNK_BYTES, Layout
from overlayd.meshes.data.content import Content
from overlayd.meshes.data.forwarder import Forwarder
from overlayd.meshes.files.chunk_cache import MAX_LOADING, ChunkCache
from overlayd.meshes.files.storage import Loaded, Origin
from overlayd.session.exchange import Exchange
from overlayd.wire.messages.transfers import Phase, Receipt, Shipment, TransferMessage, Wants

# How long the start waits for receivers that are not ready. They catch up from their peers.
START_PATIENCE = 2.0
READ_AHEAD_TIME = 0.25
# A receiver that gets nothing for this long may be behind hosts that only relay, and cannot be asked.
STALL_TIME = 5.0


class Sending(Content):
    def __init__(self, exchange: Exchange, forwarder: Forwarder, layout: Layout, origin: Origin) -> None:
        super().__init__(exchange, forwarder.mesh, exchange.serial())
        self.layout = layout
        # Of the present receivers, as far as they have answered.
        self.receipts: dict[str, Receipt] = {}
        self.phase: Phase = "open"
        # As `Holdings`: it has everything.
        self.base = self.end = layout.chunks
        self._forwarder = forwarder
        self._origin = origin
        self._cache = ChunkCache(origin)
        self._server: BlockServer = BlockServer(exchange, self._mesh, self.attempt, self)
        self._striper = striper.Striper(forwarder, exchange.now)
        self._moved_at: dict[str, float] = {}
        self._running_since = self._reviewed_at = exchange.now
        # The next block to be striped, once that has begun, and for whom if not for all.
        self._cursor: int | None = None
        self._straggler: str | None = None
        self.catch_up()

    def window(self) -> int:
        return 0

    def blocks(self, item: int) -> Sequence[tuple[int, bytes]] | None:
        return self._cache.get(item) if item < self.end else ()

    def hear(self, sender: str, message: TransferMessage) -> None:
        if type(message) is Wants:
            self._server.hear(sender, message)
        elif type(message) is Receipt and sender in self._mesh.receivers:
            if self.receipts.get(sender) != message:
                self._moved_at[sender] = self._exchange.now
            self.receipts[sender] = message

    def catch_up(self) -> None:
        """The mesh has changed, or the phase."""
        present = set(self._mesh.receivers)
        self.receipts = {host: receipt for host, receipt in self.receipts.items() if host in present}
        self._moved_at = {host: self._moved_at[host] for host in self.receipts}
        for host in self._mesh.receivers:
            self._exchange.post(host, Shipment(self._mesh.name, self.attempt, *self.layout, self.phase))
            self._hear_again(host)

    def act(self) -> None:
        now = self._exchange.now
        while self._origin.outcomes:
            if isinstance(outcome := self._origin.outcomes.popleft(), Loaded):
                self._cache.put(*outcome)
                self._server.resume()
        if self.deadline > now:
            return
        if now >= self._reviewed_at + block_requester.INTERVAL:
            self._reviewed_at = now
            self._server.act()
            self._steer(now)
        self.deadline = now + block_requester.INTERVAL
        if self._cursor is not None and self.phase == "open" and self._mesh.weights:
            chunk = self._cursor // BLOCKS_PER_CHUNK
            ahead = min(
                int(READ_AHEAD_TIME * self._forwarder.bytes_per_second / CHUNK_BYTES) + 2, MAX_LOADING
            )
            for next_chunk in range(chunk, min(chunk + ahead, self.end)):
                self._cache.get(next_chunk)
                self.deadline = now + striper.INTERVAL
            self._striper.deal(now, self._next_block, self.layout.size - self._cursor * BLOCK_BYTES)

    def _steer(self, now: float) -> None:
        """Decides where the striping starts, and whether any of it must be repeated."""
        if not self._mesh.rate:
            self._running_since = now
            return
        wanting = {host: receipt for host, receipt in self.receipts.items() if receipt.status == "receiving"}
        if self._cursor is None:
            ready = [receipt for receipt in self.receipts.values() if receipt.status != "checking"]
            if wanting and (
                len(ready) == len(self._mesh.receivers) or now > self._running_since + START_PATIENCE
            ):
                # What most hosts have from an earlier attempt, the others get from them.
                reaches = [receipt.reach for receipt in ready if receipt.status not in ("declined", "failed")]
                self._cursor = median_low(reaches) * BLOCKS_PER_CHUNK
        elif self._straggler is not None:
            base = wanting[self._straggler].base if self._straggler in wanting else self.end
            self._cursor = max(self._cursor, base * BLOCKS_PER_CHUNK)
            if self._cursor >= self.end * BLOCKS_PER_CHUNK:
                self._straggler, self._running_since = None, now
        elif self._cursor >= self.end * BLOCKS_PER_CHUNK:
            for host, receipt in wanting.items():
                is_stalled = now > max(self._moved_at[host], self._running_since) + STALL_TIME
                if is_stalled and not self._exchange.is_silent(host):
                    self._straggler, self._cursor = host, receipt.base * BLOCKS_PER_CHUNK

    def _next_block(self) -> tuple[int, bytes] | None:
        assert self._cursor is not None
        chunk, place = divmod(self._cursor, BLOCKS_PER_CHUNK)
        if not (blocks := self.blocks(chunk)):
            return None
        self._cursor += 1 if place + 1 < len(blocks) else BLOCKS_PER_CHUNK - place
        return blocks[place]
