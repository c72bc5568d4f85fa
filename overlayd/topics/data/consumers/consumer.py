"""One consumer: its connection, and how far it has got."""

from dataclasses import dataclass
from typing import Protocol

from overlayd.topics.data.consumers.events import Framing, end_event
from overlayd.topics.data.consumers.filters import Filter
from overlayd.topics.data.sequencing import Position

# A connection with more than this unsent is skipped, and later served from the log that all share.
MAX_UNSENT_BYTES = 64 << 10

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
    # A plain stream has no way back.
    can_acknowledge: bool = True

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
class Consumer:
    """A consumer's place in its class. One with a name outlasts its connection."""

    name: str | None
    connection: Connection | None = None
    # The last message that it was sent or did not want. None means that it starts with the next.
    position: Position | None = None
    last_sent: Position | None = None
    acknowledged: Position | None = None
    filter_text: str | None = None
    waiting_since: float = 0.0
    # Whether it goes on from the latest message, after a time without room.
    is_skipping: bool = False
    # What the topic's source was last told of it.
    bookmark: tuple[int, Position | None] | None = None

    @property
    def need(self) -> Position | None:
        """What comes after this may yet have to be sent to it."""
        is_mute = self.connection is not None and not self.connection.can_acknowledge
        if self.name is None or is_mute or self._was_sent_nothing_after(self.acknowledged):
            return self.position
        return self.acknowledged

    def attach(self, connection: Connection, after: Position | None) -> None:
        start, filter_text = after or self.acknowledged, connection.filter.text if connection.filter else None
        # If it has all that it was sent, then what its filter has passed over since need not be kept.
        has_all = filter_text == self.filter_text and self._was_sent_nothing_after(start)
        if not has_all or (start or _BEFORE_ALL) > (self.position or _BEFORE_ALL):
            self.position = self.last_sent = start
        self.acknowledged = self.acknowledged or start
        self.connection, self.filter_text = connection, filter_text

    def place(self, before: Position) -> None:
        """Takes a position if it has none, or one that the source's numbers will never reach."""
        if self.position is None:
            self.position = self.last_sent = before
            self.acknowledged = self.acknowledged or before
        elif self.position.epoch > before.epoch:
            self.position = self.last_sent = self.acknowledged = _BEFORE_ALL

    def acknowledge(self, position: Position) -> None:
        if self.position is not None and (self.acknowledged or _BEFORE_ALL) < position <= self.position:
            self.acknowledged = position

    def _was_sent_nothing_after(self, reached: Position | None) -> bool:
        return (reached or _BEFORE_ALL) >= (self.last_sent or _BEFORE_ALL)
