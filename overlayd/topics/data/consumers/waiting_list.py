"""Which of a class's consumers are admitted, given how many may be."""

from collections import OrderedDict

from overlayd.topics.data.consumers.consumer import Consumer


class WaitingList:
    """The longest admitted stay, and the longest waiting come in first."""

    def __init__(self) -> None:
        self.admitted: dict[Consumer, None] = {}
        self.waiting: OrderedDict[Consumer, None] = OrderedDict()

    def __len__(self) -> int:
        return len(self.admitted) + len(self.waiting)

    def add(self, consumer: Consumer) -> None:
        self.waiting[consumer] = None

    def remove(self, consumer: Consumer) -> None:
        self.admitted.pop(consumer, None)
        self.waiting.pop(consumer, None)

    def fit(self, room: int) -> list[Consumer]:
        """Returns those who were let in or put out."""
        moved = [self.admitted.popitem()[0] for _ in range(len(self.admitted) - room)]
        self.waiting.update(dict.fromkeys(reversed(moved)))
        while self.waiting and len(self.admitted) < room:
            consumer, _ = self.waiting.popitem(last=False)
            self.admitted[consumer] = None
            moved.append(consumer)
        return moved
