"""What is believed to lie at one distance along a path. No single answer or silence overturns it."""

from collections import deque
from math import inf

# Stands for the far end among the addresses of routers.
PEER = "peer"

# Seconds between probes. Linux routers answer each source about once a second.
REVISIT = 20.0
CONFIRM = 0.4
RETRY = 1.2
EXPLORE = 2.0

# Answers in a row from others than the known routers that show a new route: from one, or from any.
SAME_NEW_ROUTER = 3
ANY_NEW_ROUTERS = 6
# A load-balanced hop keeps an address for this many answers, unless one gives so many in a row.
MEMORY = 64
MONOPOLY = 16
MAX_ADDRESSES = 8
# Unanswered probes in a row after which a router is forgotten, and the same if the route has changed.
MAX_MISSES = 8
MAX_MISSES_AFTER_CHANGE = 3


class Hop:
    def __init__(self) -> None:
        # Several if the hop balances load packet by packet, and none if it is silent.
        self.addresses: frozenset[str] = frozenset()
        # A hop that was never asked goes before any that is to be asked again.
        self.due = -inf
        self._answers: deque[str] = deque(maxlen=MEMORY)
        # The latest answers, as far back as none of them is from a known address.
        self._new_routers: list[str] = []
        self._misses = 0
        self._backoff = RETRY
        self._is_in_question = True

    @property
    def is_settled(self) -> bool:
        return not (self._is_in_question or self._new_routers)

    @property
    def pause(self) -> float:
        """How long to leave the hop alone."""
        if self._misses or not self._answers:
            return self._backoff
        if self._new_routers:
            return CONFIRM
        return EXPLORE if len(self.addresses) > 1 and len(self._answers) < MEMORY else REVISIT

    def question(self, now: float) -> None:
        """The route has changed at another hop, and so perhaps here."""
        self.due, self._is_in_question = now, True
        self._misses, self._backoff = 0, RETRY

    def note_answer(self, address: str, is_proven: bool) -> bool:
        """Says whether the route has changed. An answer that is not proven may belong to another probe."""
        self._misses, self._backoff, self._is_in_question = 0, RETRY, False
        has_taken_turns = self._answers.count(address) > self._new_routers.count(address)
        is_believed = address in self.addresses or has_taken_turns
        if not self.addresses:
            is_believed = is_proven or address in self._answers
        self._answers.append(address)
        if not is_believed:
            self._new_routers.append(address)
            return self._follow_new_routers()
        self._new_routers.clear()
        if len(self.addresses) < MAX_ADDRESSES:
            self.addresses |= {address}
        if list(self._answers)[-MONOPOLY:] == [address] * MONOPOLY:
            self._believe([address])
        self.addresses = self.addresses.intersection(self._answers)
        return False

    def note_silence(self, is_excused: bool) -> None:
        """Silence is excused if the router may just have used up its answers on this host's other paths."""
        if not self.addresses:
            self._is_in_question = False
            self._misses += 1
            self._backoff = min(self._backoff * (1.2 if is_excused or self._misses == 1 else 2), REVISIT)
        elif not is_excused:
            self._misses += 1
            self._backoff = min(RETRY * 2 ** (self._misses - 1), REVISIT)
            is_doubted = not self.is_settled or self.addresses == {PEER}
            if self._misses >= (MAX_MISSES_AFTER_CHANGE if is_doubted else MAX_MISSES):
                self._believe([])
        if not self.addresses and self._misses >= MAX_MISSES_AFTER_CHANGE:
            self._believe([])

    def _follow_new_routers(self) -> bool:
        new_routers = self._new_routers
        is_one_router = len(self.addresses) == 1 and new_routers == new_routers[:1] * SAME_NEW_ROUTER
        if is_one_router or (self.addresses and len(new_routers) >= ANY_NEW_ROUTERS):
            self._believe([address for address in new_routers if new_routers.count(address) > 1])
            return True
        del new_routers[:-ANY_NEW_ROUTERS]
        return False

    def _believe(self, answers: list[str]) -> None:
        self.addresses = frozenset(answers)
        self._answers = deque(answers, MEMORY)
        self._new_routers, self._is_in_question = [], False
