"""Tells out-neighbours what this host has, and gives them the blocks that they ask for."""

from collections import deque
from dataclasses import dataclass, field
from itertools import islice

from overlayd.meshes.data.availability import Availability, low_bits
from overlayd.meshes.data.framing import ASKED, record_of
from overlayd.meshes.data.mesh_view import MeshView
from overlayd.session.exchange import Exchange
from overlayd.wire.messages.transfers import WINDOW, Holds, Wants, Wish

# How many of a neighbour's next wishes are loaded ahead.
READ_AHEAD = 4


@dataclass(slots=True)
class _Customer:
    below: int = 0
    waiting: deque[Wish] = field(default_factory=deque)
    # The numbers of the wishes that have been begun and are still listed.
    served: set[int] = field(default_factory=set)
    # The wish that is being served, and its blocks that are yet to go.
    current: int = -1
    blocks: deque[tuple[int, bytes]] = field(default_factory=deque)


class BlockServer:
    def __init__(
        self, exchange: Exchange, part: MeshView, mesh: str, attempt: int, holdings: Availability
    ) -> None:
        self._exchange = exchange
        self._part = part
        self._mesh = mesh
        self._attempt = attempt
        self._holdings = holdings
        self._customers: dict[str, _Customer] = {}

    def hear(self, sender: str, wants: Wants) -> None:
        if sender not in self._part.outbound:
            return
        customer = self._customers.setdefault(sender, _Customer())
        customer.below = wants.below
        if not wants.below:
            # It would be out of date when it is repeated to a neighbour that has restarted.
            self._exchange.retract(sender, Holds(self._mesh, self._attempt, 0, b""))
        customer.served &= {number for number, _, _ in wants.wishes}
        customer.waiting = deque(wish for wish in wants.wishes if wish[0] not in customer.served)
        if customer.current not in customer.served:
            customer.blocks.clear()
        self._part.wake(sender)

    def act(self) -> None:
        self._customers = {host: c for host, c in self._customers.items() if host in self._part.outbound}
        interested = {host: customer.below for host, customer in self._customers.items() if customer.below}
        base, window = self._holdings.base, self._holdings.window() if interested else 0
        for host, below in interested.items():
            # Cut to the neighbour's interest, since an equal message is not sent again.
            bits = window & low_bits(min(below - base, WINDOW))
            bitmap = bits.to_bytes(-(-bits.bit_length() // 8), "little")
            self._exchange.post(host, Holds(self._mesh, self._attempt, min(base, below), bitmap))

    def resume(self) -> None:
        """Something has been loaded."""
        for host, customer in self._customers.items():
            if customer.waiting:
                self._part.wake(host)

    def answer(self, neighbour: str) -> bytes | None:
        if (customer := self._customers.get(neighbour)) is None:
            return None
        while not customer.blocks and customer.waiting:
            loaded = [self._holdings.blocks(item) for _, item, _ in islice(customer.waiting, READ_AHEAD)]
            if loaded[0] is None:
                return None
            customer.current, _, wanted = customer.waiting.popleft()
            customer.served.add(customer.current)
            customer.blocks.extend(block for place, block in enumerate(loaded[0]) if wanted >> place & 1)
        return record_of(ASKED, *customer.blocks.popleft()) if customer.blocks else None
