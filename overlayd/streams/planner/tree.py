"""Who relays one stream to whom."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache

from overlayd.cluster.naming import unique_name
from overlayd.cluster.roster import Member
from overlayd.wire.profile import Subscribing

# Stands for whichever host publishes the stream, so that a tree outlasts its publisher.
ROOT = ""


@dataclass(slots=True)
class Move:
    parent: str
    began_at: float


@dataclass
class Tree:
    stream: str
    publisher: str | None = None
    # Every host that subscribes or still relays, in the order that they came. None until it has a parent.
    parents: dict[str, str | None] = field(default_factory=dict)
    # A host that is moving has a flow from both parents, until it says that the new one has taken over.
    moves: dict[str, Move] = field(default_factory=dict)

    def host(self, node: str) -> str:
        return node or self.publisher or ROOT

    def node(self, host: str) -> str:
        return ROOT if host == self.publisher else host

    def flow(self, parent: str, child: str) -> str:
        return stream_flow_name(self.stream, self.host(parent), child)

    def children(self) -> dict[str, list[str]]:
        found = defaultdict(list)
        for child, parent in self.parents.items():
            if parent is not None:
                found[parent].append(child)
        return found

    def edges(self) -> Iterator[tuple[str, str]]:
        """Each parent and child that the root reaches, parents first."""
        children, reached = self.children(), [ROOT]
        for parent in reached:
            reached += children.get(parent, ())
            yield from ((parent, child) for child in children.get(parent, ()))

    def is_below(self, node: str, ancestor: str) -> bool:
        """Whether `node` is `ancestor` or gets the stream through it, now or once the moves are done."""
        pending, seen = [node], set()
        while pending:
            node = pending.pop()
            if node == ancestor:
                return True
            if node not in seen:
                seen.add(node)
                parent, move = self.parents.get(node), self.moves.get(node)
                pending += [above for above in (parent, move.parent if move else None) if above]
        return False

    def remove(self, host: str, heir: str | None = None) -> None:
        """Its children pass to `heir`, or are left without a parent."""
        del self.parents[host]
        self.moves = {child: move for child, move in self.moves.items() if host not in (child, move.parent)}
        for child, parent in self.parents.items():
            if parent == host:
                move = self.moves.pop(child, None)
                self.parents[child] = move.parent if move else heir


def subscription(member: Member, stream: str) -> Subscribing | None:
    """Unless it has been refused."""
    return None if ("subscribe", stream) in member.refusals else member.profile.subscribe.get(stream)


@lru_cache(1 << 16)
def stream_flow_name(stream: str, sender: str, receiver: str) -> str:
    name = f"{stream}/{sender}>{receiver}"
    return unique_name(name, name.count("/") == name.count(">") == 1, stream, sender, receiver)
