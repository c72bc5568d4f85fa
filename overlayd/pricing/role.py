"""What flow owners and link delegates have in common: messages mark them, and then they act once."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from heapq import heappop, heappush
from itertools import count
from math import inf

from overlayd.session.exchange import Exchange
from overlayd.wire.messages import ControlMessage

# The other host, the type of a message, and the fields that make up its subject.
Interest = tuple[object, ...]

# How often roles look for lapsed leases and overdue answers.
TICK = 0.5
# Waiting for an answer only saves wasted steps. A host that is there but does not play its part, perhaps
# for want of its share, is passed over after this long.
WAIT_LIMIT = 5.0


class Agenda:
    """The roles that have something to do, now or later."""

    def __init__(self) -> None:
        self.due: dict[Role, None] = {}
        self._later: list[tuple[float, int, Role]] = []
        self._order = count()

    @property
    def deadline(self) -> float:
        return self._later[0][0] if self._later else inf

    def wake(self, role: Role, at: float) -> None:
        if at < role.wakes_at:
            role.wakes_at = at
            heappush(self._later, (at, next(self._order), role))

    def advance(self, now: float) -> None:
        while self._later and self._later[0][0] <= now:
            role = heappop(self._later)[2]
            role.wakes_at = inf
            self.due[role] = None


class Role(ABC):
    def __init__(self, name: str, exchange: Exchange, agenda: Agenda) -> None:
        self.name = name
        self.wakes_at = inf
        self.retired = False
        self._exchange = exchange
        self._agenda = agenda

    @abstractmethod
    def hears(self) -> Iterator[Interest]:
        """The messages that this role takes, and from whom."""

    @abstractmethod
    def says(self) -> Iterator[Interest]:
        """The messages that this role sends, and to whom."""

    @abstractmethod
    def receive(self, message: ControlMessage) -> None:
        """Takes note of a message. The same one may come twice."""

    @abstractmethod
    def act(self) -> None:
        """Draws the conclusions from all that has been noted."""

    @abstractmethod
    def tick(self) -> bool:
        """Looks for what has timed out, and says whether anything has."""
