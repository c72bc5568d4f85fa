"""Keeps a topic's source told how far this host's named consumers have got, and asks it about new names.

Names are spread over lanes. Each lane has one message on its way at a time, so a name's news stays in order.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from hashlib import blake2b
from itertools import islice

from overlayd.session.exchange import Exchange
from overlayd.topics.data.sequencing import Position
from overlayd.wire.messages.broker import (
    BOOKMARK_KEY_BYTES,
    BOOKMARK_LANES,
    MAX_BOOKMARKS,
    Bookmarks,
    Recalled,
    Use,
)

# Of names that have gone while the source was away. It then keeps their bookmarks until it needs the room.
MAX_UNSENT_IN_LANE = 4096

_NOWHERE = Position(0, 0)

OnRecalled = Callable[[Position], object]
_Entry = tuple[Use, Position, OnRecalled | None]


def key_of(class_name: str, name: str) -> bytes:
    text = f"{len(class_name)}:{class_name}{name}".encode(errors="surrogatepass")
    return blake2b(text, digest_size=BOOKMARK_KEY_BYTES).digest()


@dataclass(slots=True)
class _Lane:
    questions: dict[bytes, _Entry] = field(default_factory=dict)
    news: dict[bytes, _Entry] = field(default_factory=dict)
    number: int = 0
    unanswered: dict[bytes, _Entry] = field(default_factory=dict)


class BookmarkSync:
    def __init__(self, topic: str, exchange: Exchange) -> None:
        self._topic = topic
        self._exchange = exchange
        # Only those with something to do.
        self._lanes: dict[int, _Lane] = {}

    @property
    def is_idle(self) -> bool:
        return not self._lanes

    def recall(self, key: bytes, on_recalled: OnRecalled) -> None:
        self._lane(key).questions[key] = Use.RECALL, _NOWHERE, on_recalled

    def tell(self, key: bytes, use: Use, position: Position | None) -> None:
        lane = self._lane(key)
        lane.questions.pop(key, None)
        if key in lane.news or len(lane.news) < MAX_UNSENT_IN_LANE:
            lane.news[key] = use, position or _NOWHERE, None

    def start_again(self) -> None:
        """What is on its way may never be answered."""
        for lane in self._lanes.values():
            for key, entry in lane.unanswered.items():
                (lane.questions if entry[2] else lane.news).setdefault(key, entry)
            lane.unanswered = {}

    def receive(self, message: Recalled) -> None:
        lane = self._lanes.get(message.lane)
        if lane is not None and lane.number == message.number:
            answered, lane.unanswered = lane.unanswered, {}
            askers = (on_recalled for _, _, on_recalled in answered.values() if on_recalled)
            for on_recalled, position in zip(askers, message.positions, strict=False):
                on_recalled(Position(*position))

    def send(self, source: str) -> bool:
        """Says whether there was anything."""
        has_sent = False
        for index, lane in list(self._lanes.items()):
            if lane.unanswered:
                continue
            # A name that has gone and come again is forgotten before it is asked about.
            for key in list(islice(_keys(lane), MAX_BOOKMARKS)):
                lane.unanswered[key] = (lane.news if key in lane.news else lane.questions).pop(key)
            if not lane.unanswered:
                del self._lanes[index]
                continue
            lane.number, has_sent = self._exchange.serial(), True
            entries = tuple((key, int(use), *at) for key, (use, at, _) in lane.unanswered.items())
            self._exchange.post(source, Bookmarks(self._topic, index, lane.number, entries))
        return has_sent

    def _lane(self, key: bytes) -> _Lane:
        return self._lanes.setdefault(key[0] % BOOKMARK_LANES, _Lane())


def _keys(lane: _Lane) -> Iterable[bytes]:
    yield from lane.questions
    yield from (key for key in lane.news if key not in lane.questions)
