"""One class of one topic at one host: its consumers, and what each of them has been sent."""

from collections import Counter, OrderedDict
from math import inf

from overlayd.topics.data.class_policy import ClassPolicy
from overlayd.topics.data.consumers.bookmarks import BookmarkSync
from overlayd.topics.data.consumers.consumer import MAX_UNSENT_BYTES, Connection, Consumer
from overlayd.topics.data.consumers.events import gap_event, status_event
from overlayd.topics.data.consumers.names import Names
from overlayd.topics.data.consumers.rendering import Rendering, without_fields
from overlayd.topics.data.consumers.waiting_list import WaitingList
from overlayd.topics.data.replay import BEST_EFFORT_RETENTION, ReplayLog, size_of
from overlayd.topics.data.sequencing import Batch, Position
from overlayd.topics.pricing.allocation import NO_ROOM

STALL_TIMEOUT = 60.0
RECALLING = "asking the topic's source where this consumer left off"
# How often all consumers are looked at, for what they still need: less often if there are many.
REVIEW_INTERVAL, REVIEW_INTERVAL_PER_CONSUMER = 0.02, 1e-4
# A log that makes its source wait may pass its limit by what was on its way.
OVERSHOOT_BYTES = 16 << 20


class ClassFeed:
    def __init__(self, class_name: str, policy: ClassPolicy, counts: Counter[str]) -> None:
        """`counts` gets `delivered` and `dropped`."""
        self.policy = policy
        self.waiting_list = WaitingList()
        self.log = ReplayLog()
        self.names = Names(class_name, self._enrol)
        # Connected consumers that are owed a status or messages.
        self.behind: OrderedDict[Consumer, None] = OrderedDict()
        # Everything after this is owed to a consumer with acknowledged delivery.
        self.needed: Position | None = None
        # Whether the log keeps up with the source, and whether the source must wait for it.
        self.is_following = False
        self.is_full = False
        self._counts = counts
        self._why_waiting = NO_ROOM
        # The earliest position that a consumer has come back to, since `resume` last looked.
        self._returned_to: Position | None = None
        self._review_at = -inf
        self._owes_review = False

    def __len__(self) -> int:
        return len(self.waiting_list) + len(self.names.recalling)

    @property
    def is_unused(self) -> bool:
        return not (len(self) or self.log.size or self.names.lapsed)

    def join(self, connection: Connection, name: str | None, after: Position | None, now: float) -> Consumer:
        consumer, is_new = (Consumer(None), True) if name is None else self.names.claim(name)
        if consumer.connection is not None:
            consumer.connection.end("another connection has taken this consumer's name", may_retry=False)
        consumer.attach(connection, after)
        consumer.waiting_since = now
        if consumer.position is not None or consumer not in self.names.recalling:
            if is_new and self.names.recall(consumer):
                self.behind[consumer] = None
            else:
                self._enrol(consumer)
        return consumer

    def leave(self, consumer: Consumer, connection: Connection, now: float) -> None:
        if consumer.connection is not connection:
            return
        consumer.connection, self._owes_review = None, True
        self.behind.pop(consumer, None)
        if consumer.name is None or connection.is_last or not self.policy.retention:
            self.waiting_list.remove(consumer)
            self.names.forget(consumer)
        else:
            # It still counts, so this host keeps receiving even if it was the only consumer.
            self.names.absent[consumer] = now

    def admit(self, room: int, why_waiting: str = NO_ROOM, now: float = 0.0) -> None:
        moved = self.waiting_list.fit(room)
        for consumer in moved:
            consumer.waiting_since = now
            if consumer in self.waiting_list.admitted and consumer.position is not None:
                self._note_return(consumer)
        if why_waiting != self._why_waiting:
            self._why_waiting = why_waiting
            moved += self.waiting_list.waiting
        self.behind.update((consumer, None) for consumer in moved if consumer.connection is not None)

    def resume(self, oldest: Position, present: Position, now: float) -> None:
        """Has the log go on from where the consumers need it. The source has what comes after `oldest`."""
        back_to, self._returned_to = self._returned_to, None
        # After a pause, the log is of use only to an acknowledged consumer that has come back.
        is_log_of_use = self.is_following or (back_to and self.policy.retention)
        self.is_following = bool(self.waiting_list.admitted or self.needed)
        if not self.is_following:
            return
        if (last := self.log.last) is None or not is_log_of_use:
            self.log.restart_at(last := present)
        if last < oldest or last.epoch != oldest.epoch:
            # The source no longer has what comes next. The empty batch makes that a gap.
            self.deliver(Batch(oldest, oldest, []), now)
        if back_to is not None:
            self._rewind(back_to, oldest)
        self._place_newcomers(present)

    def keep_bookmarks(self, sync: BookmarkSync | None) -> None:
        self.names.use(sync if self.policy.retention else None)

    def retell_bookmarks(self) -> None:
        self.names.retell()
        self._owes_review = True

    def change_policy(self, policy: ClassPolicy, now: float) -> None:
        """Everybody has to come in again, and is checked against the new policy."""
        if policy.hide != self.policy.hide:
            self.log.restart_at(self.log.last)
        self.policy = policy
        self.end_all("the class's settings have changed", now)

    def end_all(self, reason: str, now: float) -> None:
        for consumer in self._consumers():
            if (connection := consumer.connection) is not None:
                connection.end(reason, may_retry=True)
                self.leave(consumer, connection, now)

    def abandon_all(self, reason: str) -> None:
        for consumer in self._consumers():
            if consumer.connection is not None:
                consumer.connection.abandon(reason)
                consumer.connection = None

    def deliver(self, batch: Batch, now: float) -> None:
        batch = without_fields(batch, self.policy.hide)
        self.log.add(batch, now)
        self._owes_review = True
        before, last, _ = batch
        rendering, behind, delivered = Rendering(batch), self.behind, 0
        # This loop runs once for each write. Most are like the one before, which `is` shows at once.
        in_step, framing, wanted = before, None, None
        for consumer in self.waiting_list.admitted:
            if consumer.position is not in_step:
                if batch.texts:
                    consumer.place(before)
                if consumer.position != before:
                    if consumer.connection is not None:
                        behind[consumer] = None
                    continue
                in_step = consumer.position
            if (connection := consumer.connection) is None:
                continue
            pipe = connection.pipe
            if pipe.get_write_buffer_size() > MAX_UNSENT_BYTES or pipe.is_closing():
                behind[consumer] = None
                continue
            if connection.told is not None:
                self._tell(consumer, connection, None)
            if connection.framing is not framing or connection.filter is not wanted:
                framing, wanted = connection.framing, connection.filter
                data, count, last_sent = rendering.of(framing, wanted)
            if count:
                pipe.write(data)
                consumer.last_sent = last_sent
                delivered += count
            consumer.position = last
        self._counts["delivered"] += delivered

    def catch_up(self, now: float, max_bytes: int) -> bool:
        """Serves those who are behind, in turn. Says whether it stopped at `max_bytes` of work."""
        for _ in range(len(self.behind)):
            consumer, _ = self.behind.popitem(last=False)
            if (connection := consumer.connection) is None or connection.pipe.is_closing():
                continue
            while connection.pipe.get_write_buffer_size() <= MAX_UNSENT_BYTES:
                connection.stalled_since = None
                if (work := self._send_next(consumer, connection)) is None:
                    break
                if (max_bytes := max_bytes - work) <= 0:
                    self.behind[consumer] = None
                    return True
            else:
                self._note_stall(consumer, connection, now)
        return False

    def review(self, now: float, is_forced: bool = False) -> float:
        """Finds what is still needed, and returns when it wants to look again."""
        if not (retention := self.policy.retention):
            self.needed = None
            return inf
        if now < self._review_at and not is_forced:
            return self._review_at if self._owes_review else inf
        self._review_at, self._owes_review = (
            now + REVIEW_INTERVAL + len(self) * REVIEW_INTERVAL_PER_CONSUMER,
            False,
        )
        # One that gets no room must not hold the topic back for ever.
        waiting = (
            consumer for consumer in self.waiting_list.waiting if now < consumer.waiting_since + retention
        )
        holding = dict.fromkeys((*self.waiting_list.admitted, *waiting))
        self.needed = min(filter(None, (consumer.need for consumer in holding)), default=None)
        self.names.tell(holding, now, is_forced)
        return inf

    def expire(self, now: float, max_log_bytes: int, may_push_back: bool = False) -> None:
        self.log.expire(now - (self.policy.retention or BEST_EFFORT_RETENTION))
        self.log.trim(max_log_bytes, self.needed if may_push_back else None)
        self.log.trim(max_log_bytes + OVERSHOOT_BYTES)
        self.is_full = self.log.size > max_log_bytes
        for consumer in self.names.expire(now, self.policy.retention or 0):
            self.waiting_list.remove(consumer)

    def _consumers(self) -> list[Consumer]:
        return [*self.waiting_list.admitted, *self.waiting_list.waiting, *self.names.recalling]

    def _rewind(self, back_to: Position, oldest: Position) -> None:
        """Has the log filled again from there, as far as the source has it and it has not expired."""
        earliest = max(oldest, self.log.expired or oldest)
        wanted = max(back_to, earliest) if back_to.epoch == oldest.epoch else earliest
        if self.log.oldest is not None and wanted < self.log.oldest:
            self.log.restart_at(wanted)

    def _place_newcomers(self, present: Position) -> None:
        for consumer in self.waiting_list.admitted:
            if consumer.position is None or consumer.position.epoch > present.epoch:
                consumer.place(present)
                needed = min(self.needed or present, consumer.need or present)
                self.needed = needed if self.policy.retention else None

    def _enrol(self, consumer: Consumer) -> None:
        self.names.recalling.pop(consumer, None)
        if consumer not in self.waiting_list.admitted:
            self.waiting_list.add(consumer)
        if consumer.position is not None:
            self._note_return(consumer)
        if consumer.connection is not None:
            self.behind[consumer] = None

    def _note_return(self, consumer: Consumer) -> None:
        if not self.policy.retention:
            # What came while it had no room is not for it. It is told how much that was.
            consumer.is_skipping = True
        elif consumer.position is not None:
            self._returned_to = min(self._returned_to or consumer.position, consumer.position)
            self.needed = min(self.needed or consumer.position, consumer.need or consumer.position)

    def _send_next(self, consumer: Consumer, connection: Connection) -> int | None:
        """How many bytes of the log that took, or None if the consumer is owed nothing more."""
        is_admitted, last = consumer in self.waiting_list.admitted, self.log.last
        why_waiting = RECALLING if consumer in self.names.recalling else self._why_waiting
        self._tell(consumer, connection, None if is_admitted else why_waiting)
        if not is_admitted or consumer.position is None:
            return None
        is_skipping, consumer.is_skipping = consumer.is_skipping, False
        if (batch := self.log.after(consumer.position)) is None:
            return None
        if is_skipping and last is not None:
            batch = Batch(last, last, [])
        if batch.before != consumer.position:
            connection.pipe.write(connection.framing(gap_event(consumer.position, batch.before)))
            consumer.last_sent = batch.before
            if batch.before.epoch == consumer.position.epoch:
                self._counts["dropped"] += batch.before.number - consumer.position.number
        data, count, last_sent = Rendering(batch).of(connection.framing, connection.filter)
        if count:
            connection.pipe.write(data)
            consumer.last_sent = last_sent
            self._counts["delivered"] += count
        consumer.position, self._owes_review = batch.last, True
        return size_of(batch)

    def _tell(self, consumer: Consumer, connection: Connection, why_waiting: str | None) -> None:
        if connection.told != why_waiting:
            connection.told = why_waiting
            event = status_event(why_waiting, self.policy.retention is not None, consumer.position)
            connection.pipe.write(connection.framing(event))

    def _note_stall(self, consumer: Consumer, connection: Connection, now: float) -> None:
        if connection.stalled_since is None:
            connection.stalled_since = now
        if now < connection.stalled_since + STALL_TIMEOUT:
            self.behind[consumer] = None
        else:
            connection.pipe.abort()
            self.leave(consumer, connection, now)
