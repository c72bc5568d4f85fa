"""Which of a class's consumers are admitted, given how many may be."""

from collections import OrderedDict
from typing import Generic, TypeVar

_Member = TypeVar("_Member")


class WaitingList(Generic[_Member]):
    """The longest admitted stay, and the longest waiting come in first."""

    def __init__(self) -> None:
        self.admitted: dict[_Member, None] = {}
        self.waiting: OrderedDict[_Member, None] = OrderedDict()

    def __len__(self) -> int:
        return len(self.admitted) + len(self.waiting)

    def add(self, member: _Member) -> None:
        self.waiting[member] = None

    def remove(self, member: _Member) -> None:
        self.admitted.pop(member, None)
        self.waiting.pop(member, None)

    def fit(self, room: int) -> list[_Member]:
        """Returns those who were let in or put out."""
        moved = [self.admitted.popitem()[0] for _ in range(len(self.admitted) - room)]
        self.waiting.update(dict.fromkeys(reversed(moved)))
        while self.waiting and len(self.admitted) < room:
            member, _ = self.waiting.popitem(last=False)
            self.admitted[member] = None
            moved.append(member)
        return moved
