"""A class's named consumers at one host: those who are here, those who are away, and those who were."""

from collections import OrderedDict
from collections.abc import Callable, Container
from functools import partial
from math import inf

from overlayd.topics.data.consumers.bookmarks import BookmarkSync, key_of
from overlayd.topics.data.consumers.consumer import Consumer
from overlayd.topics.data.sequencing import Position
from overlayd.wire.messages.broker import Use

# Names that have lost their place are remembered, so that they can be told what they missed.
MAX_LAPSED_NAMES = 4096
LAPSED_MEMORY = 86_400.0
# After a crash of this host, a consumer gets again what it acknowledged in about this time.
TELLING_INTERVAL = 0.2


class Names:
    def __init__(self, class_name: str, on_recalled: Callable[[Consumer], None]) -> None:
        self.consumers: dict[str, Consumer] = {}
        # Consumers with no connection, and since when.
        self.absent: dict[Consumer, float] = {}
        self.lapsed: OrderedDict[str, tuple[Consumer, float]] = OrderedDict()
        # Consumers that wait for the source to say where they stand.
        self.recalling: dict[Consumer, None] = {}
        self._class_name = class_name
        self._on_recalled = on_recalled
        self._sync: BookmarkSync | None = None
        self._told_at = -inf

    def use(self, sync: BookmarkSync | None) -> None:
        """With None, the source keeps no bookmarks."""
        self._sync = sync
        for consumer in list(self.recalling) if sync is None else ():
            self._on_recalled(consumer)

    def claim(self, name: str) -> tuple[Consumer, bool]:
        """The name's consumer, and whether this host has not heard of it."""
        consumer = self.consumers.get(name) or self.lapsed.pop(name, (None,))[0]
        is_new, consumer = consumer is None, consumer or Consumer(name)
        self.consumers[name] = consumer
        self.absent.pop(consumer, None)
        return consumer, is_new

    def recall(self, consumer: Consumer) -> bool:
        """False if there is nobody to ask, or no need."""
        if self._sync is None or consumer.name is None or consumer.position is not None:
            return False
        self.recalling[consumer] = None
        self._sync.recall(key_of(self._class_name, consumer.name), partial(self._place, consumer))
        return True

    def forget(self, consumer: Consumer) -> None:
        if consumer.name is not None:
            self._remove(consumer)
            self._tell(consumer, Use.FORGET)

    def tell(self, holding: Container[Consumer], now: float, is_forced: bool) -> None:
        if self._sync is not None and (is_forced or now >= self._told_at + TELLING_INTERVAL):
            self._told_at = now
            for consumer in self.consumers.values():
                if consumer.need is not None:
                    self._tell(consumer, Use.HOLD if consumer in holding else Use.REMEMBER)

    def retell(self) -> None:
        """The source has restarted."""
        for consumer in self.consumers.values():
            consumer.bookmark = None

    def expire(self, now: float, retention: float) -> list[Consumer]:
        """Those who have been away for too long."""
        gone = []
        while self.absent:
            consumer, since = next(iter(self.absent.items()))
            if now < since + retention:
                break
            self._remove(consumer)
            gone.append(consumer)
            if consumer.need is not None:
                self._tell(consumer, Use.REMEMBER)
                self.lapsed[str(consumer.name)] = consumer, now
        while self.lapsed and (
            len(self.lapsed) > MAX_LAPSED_NAMES or now > next(iter(self.lapsed.values()))[1] + LAPSED_MEMORY
        ):
            self.lapsed.popitem(last=False)
        return gone

    def _place(self, consumer: Consumer, position: Position) -> None:
        if consumer in self.recalling:
            consumer.place(position)
            consumer.bookmark = Use.HOLD, position
            self._on_recalled(consumer)

    def _tell(self, consumer: Consumer, use: Use) -> None:
        if self._sync is not None and (use, consumer.need) != consumer.bookmark:
            consumer.bookmark = use, consumer.need
            self._sync.tell(key_of(self._class_name, str(consumer.name)), use, consumer.need)

    def _remove(self, consumer: Consumer) -> None:
        self.absent.pop(consumer, None)
        self.recalling.pop(consumer, None)
        del self.consumers[str(consumer.name)]
