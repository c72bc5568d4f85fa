"""Tells out-neighbours what this host has, and gives them the blocks that they ask for."""

from collections import deque
from dataclasses import dataclass, field
from itertools import islice

from overlayd.meshes.data.availability import Holdings, low_bits
from overlayd.meshes.data.framing import ASKED, record_of
from overlayd.meshes.data.local_mesh import LocalMesh
from overlayd.session.exchange import Exchange
from overlayd.wire.messages.transfers import WINDOW, Holds, Wants, Wish

# How many of a neighbour's next wishes are loaded ahead.
READ_AHEAD = 4


@dataclass(slots=True)
class _Requester:
    below: int = 0
    waiting: deque[Wish] = field(default_factory=deque)
    # The numbers of the wishes that have been begun and are still listed.
    served: set[int] = field(default_factory=set)
    # The wish that is being served, and its blocks that are yet to go.
    current: int = -1
    blocks: deque[tuple[int, bytes]] = field(default_factory=deque)


class BlockServer:
    def __init__(self, exchange: Exchange, mesh: LocalMesh, attempt: int, holdings: Holdings) -> None:
        self._exchange = exchange
        self._mesh = mesh
        self._attempt = attempt
        self._holdings = holdings
        self._requesters: dict[str, _Requester] = {}

    def hear(self, sender: str, wants: Wants) -> None:
        if sender not in self._mesh.outbound:
            return
        requester = self._requesters.setdefault(sender, _Requester())
        requester.below = wants.below
        if not wants.below:
            # It would be out of date when it is repeated to a neighbour that has restarted.
            self._exchange.retract(sender, Holds(self._mesh.name, self._attempt, 0, b""))
        requester.served &= {number for number, _, _ in wants.wishes}
        requester.waiting = deque(wish for wish in wants.wishes if wish[0] not in requester.served)
        if requester.current not in requester.served:
            requester.blocks.clear()
        self._mesh.wake(sender)

    def act(self) -> None:
        self._requesters = {host: r for host, r in self._requesters.items() if host in self._mesh.outbound}
        interested = {
            host: requester.below for host, requester in self._requesters.items() if requester.below
        }
        base, window = self._holdings.base, self._holdings.window() if interested else 0
        for host, below in interested.items():
            # Cut to the neighbour's interest, since an equal message is not sent again.
            bits = window & low_bits(min(below - base, WINDOW))
            bitmap = bits.to_bytes(-(-bits.bit_length() // 8), "little")
            self._exchange.post(host, Holds(self._mesh.name, self._attempt, min(base, below), bitmap))

    def resume(self) -> None:
        """Something has been loaded."""
        for host, requester in self._requesters.items():
            if requester.waiting:
                self._mesh.wake(host)

    def answer(self, neighbour: str) -> bytes | None:
        if (requester := self._requesters.get(neighbour)) is None:
            return None
        while not requester.blocks and requester.waiting:
            loaded = [self._holdings.blocks(item) for _, item, _ in islice(requester.waiting, READ_AHEAD)]
            if loaded[0] is None:
                return None
            requester.current, _, wanted = requester.waiting.popleft()
            requester.served.add(requester.current)
            requester.blocks.extend(block for place, block in enumerate(loaded[0]) if wanted >> place & 1)
        return record_of(ASKED, *requester.blocks.popleft()) if requester.blocks else None
