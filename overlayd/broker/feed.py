"""One class of one topic at one host: its consumers, and what each of them has been sent."""

from collections import Counter, OrderedDict
from dataclasses import dataclass
from typing import Protocol

from overlayd.broker.envelopes import Batch, Position
from overlayd.broker.events import Framing, end_event, gap_event, status_event
from overlayd.broker.filters import Filter
from overlayd.broker.rendering import Rendering, without_fields
from overlayd.broker.replay import ReplayLog, size_of
from overlayd.broker.roster import Roster
from overlayd.broker.terms import Terms

# A connection with more than this unsent is skipped, and later served from the log that all share.
MAX_UNSENT_BYTES = 64 << 10
# How far a consumer may fall behind in a class without acknowledged delivery.
BEST_EFFORT_RETENTION = 5.0
STALL_TIMEOUT = 60.0
NO_ROOM = "there is no room for more consumers of this class"

_BEFORE_ALL = Position(0, 0)
_UNTOLD = ""


class Pipe(Protocol):
    def write(self, data: bytes) -> None: ...
    def get_write_buffer_size(self) -> int: ...
    def is_closing(self) -> bool: ...
    def pause_reading(self) -> None: ...
    def close(self) -> None: ...
    def abort(self) -> None: ...


@dataclass(eq=False, slots=True)
class Connection:
    pipe: Pipe
    framing: Framing
    # What ends the stream cleanly in this connection's protocol.
    farewell: bytes
    filter: Filter | None = None
    # The last reason for waiting that it was sent; None for admitted.
    told: str | None = _UNTOLD
    stalled_since: float | None = None
    # The consumer has said that it will not come back.
    is_last: bool = False

    def end(self, reason: str, may_retry: bool) -> None:
        if self.pipe.is_closing() or self.pipe.get_write_buffer_size() > MAX_UNSENT_BYTES:
            self.pipe.abort()
        else:
            self.pipe.write(self.framing(end_event(reason, may_retry)) + self.farewell)
            self.pipe.close()

    def abandon(self, reason: str) -> None:
        """Says the end, and leaves the closing to the end of the process."""
        if not self.pipe.is_closing():
            self.pipe.pause_reading()
            self.pipe.write(self.framing(end_event(reason, may_retry=True)) + self.farewell)


@dataclass(eq=False, slots=True)
class Seat:
    """A consumer's place in its class. One with a name outlasts its connection."""

    name: str | None
    connection: Connection | None = None
    # The last message that it was sent or did not want. None means that it starts with the next.
    position: Position | None = None
    acknowledged: Position | None = None

    def acknowledge(self, position: Position) -> None:
        if self.position is not None and (self.acknowledged or _BEFORE_ALL) < position <= self.position:
            self.acknowledged = position


class Feed:
    def __init__(self, terms: Terms, counts: Counter[str]) -> None:
        """`counts` gets `delivered` and `dropped`."""
        self.terms = terms
        self.roster: Roster[Seat] = Roster()
        self.log = ReplayLog()
        self.named: dict[str, Seat] = {}
        # Named seats with no connection, and since when.
        self.absent: dict[Seat, float] = {}
        # Connected seats that are owed a status or messages.
        self.behind: OrderedDict[Seat, None] = OrderedDict()
        self._counts = counts
        self._why_waiting = NO_ROOM

    def join(self, connection: Connection, name: str | None, after: Position | None) -> Seat:
        seat = None if name is None else self.named.get(name)
        if seat is None:
            seat = Seat(name, acknowledged=after)
            self.roster.add(seat)
            if name is not None:
                self.named[name] = seat
        elif seat.connection is not None:
            seat.connection.end("another connection has taken this consumer's name", may_retry=False)
        self.absent.pop(seat, None)
        seat.connection, seat.position = connection, after or seat.acknowledged
        self.behind[seat] = None
        return seat

    def leave(self, seat: Seat, connection: Connection, now: float) -> None:
        if seat.connection is not connection:
            return
        seat.connection = None
        self.behind.pop(seat, None)
        if seat.name is None or connection.is_last:
            self._remove(seat)
        else:
            # It still counts, so this host keeps receiving even if it was the only consumer.
            self.absent[seat] = now

    def admit(self, room: int, why_waiting: str = NO_ROOM) -> None:
        moved = self.roster.fit(room)
        if self.terms.retention is None:
            for seat in moved:
                seat.position = None
        if why_waiting != self._why_waiting:
            self._why_waiting = why_waiting
            moved += self.roster.waiting
        self.behind.update((seat, None) for seat in moved if seat.connection is not None)

    def change_terms(self, terms: Terms, now: float) -> None:
        """Everybody has to come in again, and is checked against the new terms."""
        if terms.hide != self.terms.hide:
            self.log.clear()
        self.terms = terms
        self.end_all("the class's settings have changed", now)

    def end_all(self, reason: str, now: float) -> None:
        for seat in [*self.roster.admitted, *self.roster.waiting]:
            if (connection := seat.connection) is not None:
                connection.end(reason, may_retry=True)
                self.leave(seat, connection, now)

    def abandon_all(self, reason: str) -> None:
        for seat in [*self.roster.admitted, *self.roster.waiting]:
            if seat.connection is not None:
                seat.connection.abandon(reason)

    def deliver(self, batch: Batch, now: float) -> None:
        batch = without_fields(batch, self.terms.hide)
        self.log.add(batch, now)
        before, last, _ = batch
        render, behind, delivered = Rendering(batch).of, self.behind, 0
        for seat in self.roster.admitted:
            if seat.position != before:
                _place(seat, before)
            if (connection := seat.connection) is None:
                continue
            pipe = connection.pipe
            if (
                seat.position != before
                or pipe.get_write_buffer_size() > MAX_UNSENT_BYTES
                or pipe.is_closing()
            ):
                behind[seat] = None
                continue
            if connection.told is not None:
                self._tell(connection, None)
            data, count = render(connection.framing, connection.filter)
            if count:
                pipe.write(data)
                delivered += count
            seat.position = last
        self._counts["delivered"] += delivered

    def catch_up(self, now: float, max_bytes: int) -> bool:
        """Serves those who are behind, in turn. Says whether it stopped at `max_bytes` of work."""
        for _ in range(len(self.behind)):
            seat, _ = self.behind.popitem(last=False)
            if (connection := seat.connection) is None or connection.pipe.is_closing():
                continue
            while connection.pipe.get_write_buffer_size() <= MAX_UNSENT_BYTES:
                connection.stalled_since = None
                if (work := self._send_next(seat, connection)) is None:
                    break
                if (max_bytes := max_bytes - work) <= 0:
                    self.behind[seat] = None
                    return True
            else:
                self._note_stall(seat, connection, now)
        return False

    def expire(self, now: float, max_log_bytes: int) -> None:
        self.log.trim(now - (self.terms.retention or BEST_EFFORT_RETENTION), max_log_bytes)
        while self.absent:
            seat, since = next(iter(self.absent.items()))
            if now < since + (self.terms.retention or 0):
                break
            self._remove(seat)

    def _send_next(self, seat: Seat, connection: Connection) -> int | None:
        """How many bytes of the log that took, or None if the consumer is owed nothing more."""
        is_admitted = seat in self.roster.admitted
        self._tell(connection, None if is_admitted else self._why_waiting)
        if not is_admitted or seat.position is None or (batch := self.log.after(seat.position)) is None:
            return None
        if batch.before != seat.position:
            connection.pipe.write(connection.framing(gap_event(seat.position, batch.before)))
            if batch.before.epoch == seat.position.epoch:
                self._counts["dropped"] += batch.before.number - seat.position.number
        data, count = Rendering(batch).of(connection.framing, connection.filter)
        if count:
            connection.pipe.write(data)
            self._counts["delivered"] += count
        seat.position = batch.last
        return size_of(batch)

    def _tell(self, connection: Connection, why_waiting: str | None) -> None:
        if connection.told != why_waiting:
            connection.told = why_waiting
            event = status_event(why_waiting, self.terms.retention is not None)
            connection.pipe.write(connection.framing(event))

    def _note_stall(self, seat: Seat, connection: Connection, now: float) -> None:
        if connection.stalled_since is None:
            connection.stalled_since = now
        if now < connection.stalled_since + STALL_TIMEOUT:
            self.behind[seat] = None
        else:
            connection.pipe.abort()
            self.leave(seat, connection, now)

    def _remove(self, seat: Seat) -> None:
        self.roster.remove(seat)
        self.absent.pop(seat, None)
        if seat.name is not None:
            del self.named[seat.name]


def _place(seat: Seat, before: Position) -> None:
    """Gives a position to a seat that has none, or one that the source's numbers will never reach."""
    if seat.position is None:
        seat.position = before
        seat.acknowledged = seat.acknowledged or before
    elif seat.position.epoch > before.epoch:
        seat.position = seat.acknowledged = _BEFORE_ALL
