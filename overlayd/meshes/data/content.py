"""What the sources and receivers of files and of streams have in common."""

from abc import ABC, abstractmethod

from overlayd.meshes.data.block_server import BlockServer
from overlayd.meshes.data.local_mesh import LocalMesh
from overlayd.session.exchange import Exchange
from overlayd.wire.messages.transfers import Holds, Receipt, TransferMessage, Wants


class Content(ABC):
    """One host's part in one attempt to send something over a mesh."""

    def __init__(self, exchange: Exchange, mesh: LocalMesh, attempt: int) -> None:
        self.attempt = attempt
        self.deadline = exchange.now
        self._exchange = exchange
        self._mesh = mesh
        self._server: BlockServer | None = None

    @abstractmethod
    def hear(self, sender: str, message: TransferMessage) -> None: ...

    @abstractmethod
    def act(self) -> None: ...

    def take(self, index: int, body: bytes, is_striped: bool) -> None:  # noqa: B027
        """A block has come. No edge leads to a source."""

    def answer(self, neighbour: str) -> bytes | None:
        return self._server.answer(neighbour) if self._server else None

    def catch_up(self) -> None:
        """Hears what neighbours said before this host was ready for it. Call it when the mesh changes."""
        # No set: its order differs between processes, and a seed would not replay its run.
        for host in {**self._mesh.inbound, **self._mesh.outbound}:
            self._hear_again(host)

    def _hear_again(self, host: str) -> None:
        for said in self._exchange.heard_from(host):
            if isinstance(said, Wants | Holds | Receipt) and said[:2] == (self._mesh.name, self.attempt):
                self.hear(host, said)
