"""One class of one topic at one host: its consumers, and what each of them has been sent."""

from collections import Counter, OrderedDict

from overlayd.broker.envelopes import Batch, Position
from overlayd.broker.events import gap_event, status_event
from overlayd.broker.rendering import Rendering, without_fields
from overlayd.broker.replay import ReplayLog, size_of
from overlayd.broker.roster import Roster
from overlayd.broker.seats import MAX_UNSENT_BYTES, Connection, Seat
from overlayd.broker.terms import Terms

# How far a consumer may fall behind in a class without acknowledged delivery.
BEST_EFFORT_RETENTION = 5.0
STALL_TIMEOUT = 60.0
# Names that have lost their place are remembered, so that they can be told what they missed.
MAX_LAPSED_NAMES = 4096
LAPSED_MEMORY = 86_400.0
NO_ROOM = "there is no room for this consumer yet"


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
        self._lapsed: OrderedDict[str, tuple[Seat, float]] = OrderedDict()
        self._counts = counts
        self._why_waiting = NO_ROOM

    @property
    def is_unused(self) -> bool:
        return not (self.roster or self.log.size or self._lapsed)

    def join(self, connection: Connection, name: str | None, after: Position | None) -> Seat:
        seat = None if name is None else self.named.get(name)
        if seat is None:
            lapsed = None if name is None else self._lapsed.pop(name, None)
            seat = lapsed[0] if lapsed else Seat(name, acknowledged=after)
            self.roster.add(seat)
            if name is not None:
                self.named[name] = seat
        elif seat.connection is not None:
            seat.connection.end("another connection has taken this consumer's name", may_retry=False)
        self.absent.pop(seat, None)
        seat.attach(connection, after)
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
        rendering, behind, delivered = Rendering(batch), self.behind, 0
        # This loop runs once for each write. Most seats are like the one before, which `is` shows at once.
        in_step, framing, wanted = before, None, None
        for seat in self.roster.admitted:
            if seat.position is not in_step:
                seat.place(before)
                if seat.position != before:
                    if seat.connection is not None:
                        behind[seat] = None
                    continue
                in_step = seat.position
            if (connection := seat.connection) is None:
                continue
            pipe = connection.pipe
            if pipe.get_write_buffer_size() > MAX_UNSENT_BYTES or pipe.is_closing():
                behind[seat] = None
                continue
            if connection.told is not None:
                self._tell(connection, None)
            if connection.framing is not framing or connection.filter is not wanted:
                framing, wanted = connection.framing, connection.filter
                data, count, last_sent = rendering.of(framing, wanted)
            if count:
                pipe.write(data)
                seat.last_sent = last_sent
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
            self._lapsed[str(seat.name)] = seat, now
        while self._lapsed and (
            len(self._lapsed) > MAX_LAPSED_NAMES or now > next(iter(self._lapsed.values()))[1] + LAPSED_MEMORY
        ):
            self._lapsed.popitem(last=False)

    def _send_next(self, seat: Seat, connection: Connection) -> int | None:
        """How many bytes of the log that took, or None if the consumer is owed nothing more."""
        is_admitted = seat in self.roster.admitted
        self._tell(connection, None if is_admitted else self._why_waiting)
        if not is_admitted or seat.position is None or (batch := self.log.after(seat.position)) is None:
            return None
        if batch.before != seat.position:
            connection.pipe.write(connection.framing(gap_event(seat.position, batch.before)))
            seat.last_sent = batch.before
            if batch.before.epoch == seat.position.epoch:
                self._counts["dropped"] += batch.before.number - seat.position.number
        data, count, last_sent = Rendering(batch).of(connection.framing, connection.filter)
        if count:
            connection.pipe.write(data)
            seat.last_sent = last_sent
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
