"""One host's reception of one archive. It serves its neighbours until the source ends the shipment."""

import logging
from math import inf

from overlayd.meshes.data.block_requester import INTERVAL, BlockRequester
from overlayd.meshes.data.block_server import BlockServer
from overlayd.meshes.data.chunks import BLOCKS_PER_CHUNK, Layout
from overlayd.meshes.data.content import Content
from overlayd.meshes.data.forwarder import MAX_WAIT
from overlayd.meshes.data.local_mesh import LocalMesh
from overlayd.meshes.files.reassembly import Reassembly
from overlayd.meshes.files.storage import Checked, Failed, Loaded, Opened, Outcome, Staged, Store, Unpacked
from overlayd.session.exchange import Exchange
from overlayd.wire.fields import MAX_REMARK
from overlayd.wire.messages.transfers import Holds, Receipt, Shipment, Status, TransferMessage, Wants

log = logging.getLogger(__name__)

REPORT_INTERVAL = 0.5


class Receiving(Content):
    def __init__(self, exchange: Exchange, mesh: LocalMesh, shipment: Shipment, store: Store) -> None:
        super().__init__(exchange, mesh, shipment.attempt)
        self.layout = Layout(shipment.digest, shipment.size)
        self.store = store
        self.status: Status = "checking"
        self.corrupt_chunks = 0
        # For `take_turns`. All receivers rank two transfers alike.
        self.rank = mesh.source, shipment.mesh
        self.names: frozenset[bytes] = frozenset()
        self.has_turn = False
        self._outranked_at = inf
        self._reason = ""
        self._reported: tuple[Status, str] | None = None
        self._reported_at = -inf
        self._acted_at = -inf
        self._reassembly: Reassembly | None = None
        self._requester: BlockRequester | None = None

    @property
    def held(self) -> int:
        return self._reassembly.count if self._reassembly else 0

    @property
    def is_waiting(self) -> bool:
        return self.status != "failed" and bool(self._reason)

    @property
    def wants_turn(self) -> bool:
        return self.status == "unpacking" and bool(self.names) and not self.has_turn

    def wait(self, reason: str, is_outranked: bool) -> float:
        """Says for how long it has been outranked."""
        now, self._reason = self._exchange.now, reason
        self._outranked_at = min(self._outranked_at, now) if is_outranked else inf
        self.deadline = min(self.deadline, now + INTERVAL)
        return now - self._outranked_at

    def go_on(self) -> None:
        if self.is_waiting:
            self._reason, self._outranked_at = "", inf
        if self.wants_turn:
            self.has_turn = True
            self.store.install()

    def fail(self, reason: str) -> None:
        # Once the files are in place, trouble with the spool only keeps it from serving others.
        if self.status not in ("failed", "done"):
            log.error("cannot receive from %s: %s", self._mesh.source, reason)
            self.status, self._reason, self.has_turn = "failed", reason, False

    def take(self, index: int, body: bytes, is_striped: bool) -> None:
        if self._reassembly and self._requester and self.status == "receiving":
            self._reassembly.add(index, body)
            if is_striped:
                self._requester.note_striped(index // BLOCKS_PER_CHUNK)

    def hear(self, sender: str, message: TransferMessage) -> None:
        if type(message) is Wants and self._server:
            self._server.hear(sender, message)
        elif type(message) is Holds and self._requester:
            self._requester.hear(sender, message)
        self.deadline = min(self.deadline, self._acted_at + INTERVAL)

    def act(self) -> None:
        now, reassembly = self._exchange.now, self._reassembly
        while self.store.outcomes:
            self._note(self.store.outcomes.popleft())
        if reassembly is not self._reassembly or (self.status, self._reason) != self._reported:
            self.deadline = now
        if self.deadline > now:
            return
        self._acted_at, self.deadline = now, now + INTERVAL if self.status == "receiving" else inf
        if self._requester and self._server:
            if self.status != "failed":
                self._requester.act()
            self._server.act()
        if (self.status, self._reason) != self._reported or now >= self._reported_at + REPORT_INTERVAL:
            self._report()

    def _note(self, outcome: Outcome) -> None:
        reassembly = self._reassembly
        if isinstance(outcome, Failed):
            self.fail(outcome.reason)
        elif isinstance(outcome, Staged):
            self.names = outcome.names
        elif isinstance(outcome, Opened):
            self._reassembly = reassembly = Reassembly(self.layout, self.store, outcome.held)
            self._requester = BlockRequester(self._exchange, self._mesh, self.attempt, reassembly, MAX_WAIT)
            self._server = BlockServer(self._exchange, self._mesh, self.attempt, reassembly)
            if self.status == "checking":
                self.status = "receiving"
            self.catch_up()
        elif reassembly and self._server:
            if isinstance(outcome, Checked):
                reassembly.note_checked(*outcome)
                self.corrupt_chunks += not outcome.is_sound
            elif isinstance(outcome, Loaded):
                reassembly.cache.put(*outcome)
                self._lose(reassembly, () if outcome.data else (outcome.chunk,))
                self._server.resume()
            else:
                self._note_unpacked(reassembly, outcome)
        if reassembly and self.status == "receiving" and reassembly.count == reassembly.end:
            self.status = "unpacking"
            self.store.unpack()

    def _note_unpacked(self, reassembly: Reassembly, outcome: Unpacked) -> None:
        self._lose(reassembly, outcome.damaged)
        if self.status == "unpacking":
            self.status = "receiving" if outcome.damaged else "done"

    def _lose(self, reassembly: Reassembly, chunks: tuple[int, ...]) -> None:
        for chunk in chunks:
            self.corrupt_chunks += 1
            self.deadline = self._exchange.now
            reassembly.lose(chunk)

    def _report(self) -> None:
        reassembly = self._reassembly
        self._reported, self._reported_at = (self.status, self._reason), self._exchange.now
        figures = (reassembly.count, reassembly.base, reassembly.reach) if reassembly else (0, 0, 0)
        reason = self._reason.encode(errors="replace")[:MAX_REMARK].decode(errors="ignore")
        self._exchange.post(
            self._mesh.source, Receipt(self._mesh.name, self.attempt, self.status, *figures, reason)
        )
