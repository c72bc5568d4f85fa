"""What a host's meshes carry: an archive on one that seeks throughput, a stream on one of fixed rate."""

from collections.abc import Callable
from math import inf

from overlayd.meshes.data.allocation import MeshAllocation
from overlayd.meshes.data.chunks import Layout
from overlayd.meshes.data.content import Content
from overlayd.meshes.data.forwarder import Forwarder
from overlayd.meshes.data.live_receiver import LiveReceiver
from overlayd.meshes.data.live_source import LiveSource
from overlayd.meshes.files.receiving import Receiving
from overlayd.meshes.files.same_name import take_turns
from overlayd.meshes.files.sending import Sending
from overlayd.meshes.files.storage import Origin, Store
from overlayd.session.exchange import Exchange
from overlayd.wire.messages.transfers import Broadcast, Receipt, Shipment, Status, TransferMessage

MAX_RECEPTIONS = 32


class Transfers:
    def __init__(self, exchange: Exchange, meshes: MeshAllocation) -> None:
        # By mesh.
        self.contents: dict[str, Content] = {}
        # Meshes and their streams' datagrams. Whoever listens empties this.
        self.deliveries: list[tuple[str, list[bytes]]] = []
        self.deadline = inf
        self._exchange = exchange
        self._meshes = meshes
        self._forwarders: dict[str, Forwarder] = {}
        self._open_store: Callable[[Layout], Store] | None = None
        self._orders: dict[str, tuple[Layout, Origin]] = {}
        self._latencies: dict[str, float] = {}
        # For each mesh that is listened to, the attempt and position at which this host was last left out.
        self._outputs: dict[str, tuple[int, int]] = {}
        self._changes = -1

    @property
    def is_active(self) -> bool:
        return bool(self._forwarders)

    def accept(self, open_store: Callable[[Layout], Store] | None) -> None:
        """Opts in to files, or out. What is being received starts again in the new place."""
        self._open_store = open_store
        for name in [name for name, content in self.contents.items() if isinstance(content, Receiving)]:
            self._load(name, None)
        self._declare()

    def send(self, mesh: str, layout: Layout, origin: Origin) -> None:
        """The archive goes out while this host is the mesh's source."""
        self._orders[mesh], self._changes = (layout, origin), -1

    def end(self, mesh: str, is_over: bool) -> None:
        """Unless it `is_over`, receivers keep what they have for another attempt."""
        if isinstance(sending := self.contents.get(mesh), Sending) and sending.phase == "open":
            sending.phase = "over" if is_over else "paused"
            sending.catch_up()

    def cast(self, mesh: str, latency: float) -> None:
        self._latencies[mesh], self._changes = latency, -1

    def feed(self, mesh: str, datagrams: list[bytes]) -> None:
        if isinstance(source := self.contents.get(mesh), LiveSource):
            source.feed(datagrams)
            if source.is_spent:
                self._changes = -1

    def listen(self, mesh: str) -> None:
        self._outputs.setdefault(mesh, (-1, 0))
        self._declare()

    def drop(self, mesh: str) -> None:
        """Undoes `send`, `cast` and `listen`."""
        self.end(mesh, is_over=False)
        self._orders.pop(mesh, None)
        self._latencies.pop(mesh, None)
        self._outputs.pop(mesh, None)
        if isinstance(self.contents.get(mesh), Sending | LiveSource):
            self._load(mesh, None)
        self._declare()

    def receive(self, sender: str, message: TransferMessage) -> None:
        if isinstance(message, Shipment | Broadcast):
            # At once, since records may be right behind it.
            if message.mesh in self._forwarders:
                self._follow_source(message.mesh)
        elif (content := self.contents.get(message.mesh)) and content.attempt == message.attempt:
            content.hear(sender, message)

    def act(self) -> None:
        if self._changes != self._meshes.changes:
            self._changes = self._meshes.changes
            self._review()
        for content in self.contents.values():
            content.act()
        if self.contents:
            take_turns([content for content in self.contents.values() if isinstance(content, Receiving)])

    def collect(self) -> None:
        """Picks up what the edges have brought."""
        self.deadline = inf
        for name, content in self.contents.items():
            self.deadline = min(self.deadline, content.deadline)
            if isinstance(content, LiveReceiver) and content.output:
                output, content.output = content.output, []
                if name in self._outputs:
                    self.deliveries.append((name, output))

    def _declare(self) -> None:
        wants_files, wants_streams = self._open_store is not None, bool(self._outputs)
        self._meshes.take_part(wants_files or wants_streams, declines_files=wants_streams and not wants_files)
        self._changes = -1

    def _review(self) -> None:
        parts = self._meshes.parts
        if gone := [
            name for name, forwarder in self._forwarders.items() if forwarder.mesh is not parts.get(name)
        ]:
            for name in gone:
                self._load(name, None)
                del self._forwarders[name]
            self._exchange.retain(
                lambda _, said: not isinstance(said, TransferMessage) or said.mesh not in gone
            )
        for name, mesh in parts.items():
            if name not in self._forwarders:
                self._forwarders[name] = Forwarder(self._exchange, mesh)
            self._forwarders[name].follow()
            if content := self.contents.get(name):
                content.catch_up()
            if mesh.source == self._exchange.name:
                self._lead(name)
            else:
                self._follow_source(name)

    def _lead(self, name: str) -> None:
        exchange, forwarder, content = self._exchange, self._forwarders[name], self.contents.get(name)
        self._meshes.leave_room(name, name in self._orders)
        if name in self._orders and content is None:
            self._load(name, Sending(exchange, forwarder, *self._orders[name]))
        elif name in self._latencies and forwarder.mesh.goal == "cost":
            latency = self._latencies[name]
            if not isinstance(content, LiveSource) or content.is_spent or content.latency != latency:
                self._load(name, LiveSource(exchange, forwarder, latency))

    def _follow_source(self, name: str) -> None:
        exchange, mesh, content = self._exchange, self._forwarders[name].mesh, self.contents.get(name)
        if mesh.source == exchange.name:
            return
        heard = exchange.heard_from(mesh.source)
        words = [said for said in heard if isinstance(said, Shipment | Broadcast) and said.mesh == name]
        word = max(words, key=lambda said: said.attempt, default=None)
        is_known = word is not None and content is not None and content.attempt == word.attempt
        if isinstance(word, Broadcast):
            if not is_known:
                attempt, position = self._outputs.get(name, (-1, 0))
                self._load(
                    name, LiveReceiver(exchange, mesh, word, position if attempt == word.attempt else 0)
                )
        elif word is None:
            if isinstance(content, Receiving):
                self._load(name, None)
        elif word.phase != "open":
            self._load(name, None, is_discarded=is_known and word.phase == "over")
            self._answer(word, "closed")
        elif not is_known:
            self._load(name, None)
            if self._open_store is None:
                self._answer(word, "declined")
            elif sum(isinstance(other, Receiving) for other in self.contents.values()) >= MAX_RECEPTIONS:
                self._answer(word, "failed", f"it receives {MAX_RECEPTIONS} transfers already")
            else:
                store = self._open_store(Layout(word.digest, word.size))
                self._load(name, Receiving(exchange, mesh, word, store))

    def _answer(self, shipment: Shipment, status: Status, reason: str = "") -> None:
        receipt = Receipt(shipment.mesh, shipment.attempt, status, 0, 0, 0, reason)
        self._exchange.post(self._forwarders[shipment.mesh].mesh.source, receipt)

    def _load(self, name: str, content: Content | None, is_discarded: bool = False) -> None:
        if isinstance(former := self.contents.pop(name, None), Receiving):
            former.store.close(is_discarded)
        elif isinstance(former, LiveReceiver) and name in self._outputs:
            self._outputs[name] = former.attempt, former.position
        self._forwarders[name].content = content
        if content is not None:
            self.contents[name] = content
