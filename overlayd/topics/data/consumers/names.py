"""A class's named consumers at one host: those who are here, those who are away, and those who were."""

from collections import OrderedDict
from collections.abc import Callable, Container
from functools import partial
from math import inf

from overlayd.topics.data.consumers.bookmarks import BookmarkSync, key_of
from overlayd.topics.data.consumers.consumer import Seat
from overlayd.topics.data.sequencing import Position
from overlayd.wire.messages.broker import Use

# Names that have lost their place are remembered, so that they can be told what they missed.
MAX_LAPSED_NAMES = 4096
LAPSED_MEMORY = 86_400.0
# After a crash of this host, a consumer gets again what it acknowledged in about this time.
TELLING_INTERVAL = 0.2


class Names:
    def __init__(self, class_name: str, on_recalled: Callable[[Seat], None]) -> None:
        self.seats: dict[str, Seat] = {}
        # Seats with no connection, and since when.
        self.absent: dict[Seat, float] = {}
        self.lapsed: OrderedDict[str, tuple[Seat, float]] = OrderedDict()
        # Seats that wait for the source to say where they stand.
        self.recalling: dict[Seat, None] = {}
        self._class_name = class_name
        self._on_recalled = on_recalled
        self._sync: BookmarkSync | None = None
        self._told_at = -inf

    def use(self, sync: BookmarkSync | None) -> None:
        """With None, the source keeps no bookmarks."""
        self._sync = sync
        for seat in list(self.recalling) if sync is None else ():
            self._on_recalled(seat)

    def claim(self, name: str) -> tuple[Seat, bool]:
        """The name's seat, and whether this host has not heard of it."""
        seat = self.seats.get(name) or self.lapsed.pop(name, (None,))[0]
        is_new, seat = seat is None, seat or Seat(name)
        self.seats[name] = seat
        self.absent.pop(seat, None)
        return seat, is_new

    def recall(self, seat: Seat) -> bool:
        """False if there is nobody to ask, or no need."""
        if self._sync is None or seat.name is None or seat.position is not None:
            return False
        self.recalling[seat] = None
        self._sync.recall(key_of(self._class_name, seat.name), partial(self._place, seat))
        return True

    def forget(self, seat: Seat) -> None:
        if seat.name is not None:
            self._remove(seat)
            self._tell(seat, Use.FORGET)

    def tell(self, holding: Container[Seat], now: float, is_forced: bool) -> None:
        if self._sync is not None and (is_forced or now >= self._told_at + TELLING_INTERVAL):
            self._told_at = now
            for seat in self.seats.values():
                if seat.need is not None:
                    self._tell(seat, Use.HOLD if seat in holding else Use.REMEMBER)

    def retell(self) -> None:
        """The source has restarted."""
        for seat in self.seats.values():
            seat.bookmark = None

    def expire(self, now: float, retention: float) -> list[Seat]:
        """Those who have been away for too long."""
        gone = []
        while self.absent:
            seat, since = next(iter(self.absent.items()))
            if now < since + retention:
                break
            self._remove(seat)
            gone.append(seat)
            if seat.need is not None:
                self._tell(seat, Use.REMEMBER)
                self.lapsed[str(seat.name)] = seat, now
        while self.lapsed and (
            len(self.lapsed) > MAX_LAPSED_NAMES or now > next(iter(self.lapsed.values()))[1] + LAPSED_MEMORY
        ):
            self.lapsed.popitem(last=False)
        return gone

    def _place(self, seat: Seat, position: Position) -> None:
        if seat in self.recalling:
            seat.place(position)
            seat.bookmark = Use.HOLD, position
            self._on_recalled(seat)

    def _tell(self, seat: Seat, use: Use) -> None:
        if self._sync is not None and (use, seat.need) != seat.bookmark:
            seat.bookmark = use, seat.need
            self._sync.tell(key_of(self._class_name, str(seat.name)), use, seat.need)

    def _remove(self, seat: Seat) -> None:
        self.absent.pop(seat, None)
        self.recalling.pop(seat, None)
        del self.seats[str(seat.name)]
