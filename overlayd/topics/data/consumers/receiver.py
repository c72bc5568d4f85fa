"""One topic at a host with consumers: takes its messages without a hole, and tells the source how far."""

from collections.abc import Iterator
from math import inf

from overlayd.session.exchange import Exchange
from overlayd.topics.data.consumers.bookmarks import BookmarkSync
from overlayd.topics.data.consumers.class_feed import ClassFeed
from overlayd.topics.data.sequencing import Batch, Position, batches_in
from overlayd.topics.data.source.window import LEAST_WINDOW_BYTES, cost_of
from overlayd.wire.messages.broker import Intake, Span

# The source hears of progress this often, or sooner if that much has come.
REPORT_INTERVAL = 0.25
REPORT_BYTES = LEAST_WINDOW_BYTES // 4


class Receiver:
    def __init__(self, topic: str, exchange: Exchange) -> None:
        self.feeds: dict[str, ClassFeed] = {}
        self.bookmarks = BookmarkSync(topic, exchange)
        # Envelopes that have yet to be delivered, and since when they have waited for an admission.
        self.arrived: list[bytes] = []
        self.early_since = inf
        # The source's latest word, and the one that is in force. A source of the first release gives none.
        self.offered: Span | None = None
        self.span: Span | None = None
        self.source: str | None = None
        self._keeps_log = False
        self._topic = topic
        self._exchange = exchange
        # The latest message that is known to exist. New consumers begin after it.
        self._present: Position | None = None
        self._resend = 0
        self._asked_after: Position | None = None
        self._reported: Intake | None = None
        self._reported_at = -inf
        self._unreported_bytes = 0

    @property
    def is_unused(self) -> bool:
        is_holding = self._reported is not None and self._reported.needed is not None
        return not (self.feeds or self.span or self.arrived or is_holding) and self.bookmarks.is_idle

    @property
    def admitted(self) -> int:
        return sum(len(feed.waiting_list.admitted) for feed in self.feeds.values())

    def follow(self, source: str | None, request: int, keeps_log: bool) -> None:
        """`request` names the host's present spell of having consumers, or is 0."""
        self._keeps_log = keeps_log or (source is None and self._keeps_log)
        if source != self.source:
            self.source = source
            self.bookmarks.start_again()
        known, span = self.span, self.offered
        self.span = span = span if span and span.request == request else None
        if span is None or (known and known._replace(oldest=span.oldest) == span):
            return
        start = Position(span.epoch, span.start)
        if self._present is None or self._present.epoch != span.epoch:
            for feed in self.feeds.values():
                feed.retell_bookmarks()
        elif self._present > start:
            start = self._present
        self._present, self._resend, self._asked_after = start, 0, None

    def place(self, now: float) -> None:
        """Call it after admissions. Each class then stands where it needs the source to go on from."""
        if self.span is None or self._present is None:
            return
        oldest, before = Position(self.span.epoch, self.span.oldest), self._received()
        for feed in self.feeds.values():
            feed.resume(oldest, max(self._present, oldest), now)
        if (received := self._received()) < before:
            self._ask_again(received)

    def deliver(self, now: float) -> None:
        envelopes, self.arrived, self.early_since = self.arrived, [], inf
        for batch in batches_in(envelopes):
            if self.span is None and not self._keeps_log:
                feeds = (
                    feed
                    for feed in self.feeds.values()
                    if feed.waiting_list.admitted or feed.policy.retention
                )
                for feed in feeds:
                    feed.deliver(batch, now)
            elif self.span is not None and batch.before.epoch == self.span.epoch:
                self._take(batch, now)
            else:
                # It will be asked for again, once the source's word on it has come.
                self._asked_after = None

    def report(self, now: float, is_urgent: bool) -> float:
        """Returns when to call it again, which is now if it has said something."""
        if self.source is None:
            return inf
        has_sent = self.bookmarks.send(self.source)
        intake, last = self._intake(), self._reported
        if intake is None or intake == last:
            return now if has_sent else inf
        is_routine = (
            last is not None and last._replace(received=intake.received, needed=intake.needed) == intake
        )
        due_at = self._reported_at + REPORT_INTERVAL
        if is_routine and now < due_at and self._unreported_bytes < REPORT_BYTES and not is_urgent:
            return now if has_sent else due_at
        self._reported, self._reported_at, self._unreported_bytes = intake, now, 0
        self._exchange.post(self.source, intake)
        return now

    def _intake(self) -> Intake | None:
        needed = min((feed.needed for feed in self.feeds.values() if feed.needed), default=None)
        if self.span is None:
            return self._reported and self._reported._replace(needed=needed)
        is_full = any(feed.is_full for feed in self.feeds.values())
        return Intake(self._topic, self.span.request, self._received(), self._resend, needed, is_full)

    def _lasts(self) -> Iterator[Position]:
        return (feed.log.last for feed in self.feeds.values() if feed.is_following and feed.log.last)

    def _received(self) -> Position:
        assert self._present is not None
        return min(self._lasts(), default=self._present)

    def _take(self, batch: Batch, now: float) -> None:
        assert self._present is not None
        received = min(self._lasts(), default=batch.before)
        self._present = max(self._present, batch.last)
        self._unreported_bytes += cost_of(batch)
        if batch.before > received:
            # Once is enough: the rest of what is on its way will not fit either.
            if received != self._asked_after:
                self._ask_again(received)
            return
        for feed in self.feeds.values():
            if (
                feed.is_following
                and (last := feed.log.last) is not None
                and batch.before <= last < batch.last
            ):
                feed.deliver(batch.after(last), now)

    def _ask_again(self, received: Position) -> None:
        self._resend, self._asked_after = self._exchange.serial(), received
