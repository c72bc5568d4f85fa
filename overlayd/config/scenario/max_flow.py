"""Maximum flows in plain Python, for checks that may load no solver."""

from collections import defaultdict
from collections.abc import Container, Hashable
from typing import Generic, TypeVar

Node = TypeVar("Node", bound=Hashable)

# Room below this part of what is wanted is only rounding.
_DUST = 1e-13


class Network(Generic[Node]):
    def __init__(self) -> None:
        # By head and then tail: searches start at the sink, which is usually near some source.
        self._rooms: dict[Node, dict[Node, float]] = defaultdict(dict)

    def add(self, tail: Node, head: Node, capacity: float) -> None:
        self._rooms[head][tail] = self._rooms[head].get(tail, 0.0) + capacity
        self._rooms[tail].setdefault(head, 0.0)

    def draw(self, sources: Container[Node], sink: Node, wanted: float) -> tuple[float, set[Node]]:
        """How much of `wanted` reaches the sink, and if not all, the least set that only so much enters."""
        reached, dust = 0.0, wanted * _DUST
        rooms = self._rooms
        before: dict[tuple[Node, Node], float] = {}
        behind: set[Node] = set()
        while wanted - reached > dust:
            start, onward = self._search(sources, sink, dust)
            if start is None:
                behind = set(onward)
                break
            path = []
            while start != sink:
                path.append((start, onward[start]))
                start = onward[start]
            amount = min(wanted - reached, *(rooms[head][tail] for tail, head in path))
            for tail, head in path:
                before.setdefault((tail, head), rooms[head][tail])
                before.setdefault((head, tail), rooms[tail][head])
                rooms[head][tail] -= amount
                rooms[tail][head] += amount
            reached += amount
        for (tail, head), room in before.items():
            rooms[head][tail] = room
        return reached, behind

    def _search(
        self, sources: Container[Node], sink: Node, dust: float
    ) -> tuple[Node | None, dict[Node, Node]]:
        """The nearest source with room all the way, and each visited node's next one towards the sink."""
        onward, queue = {sink: sink}, [sink]
        for head in queue:
            for tail, room in self._rooms[head].items():
                if room > dust and tail not in onward:
                    onward[tail] = head
                    if tail in sources:
                        return tail, onward
                    queue.append(tail)
        return None, onward
