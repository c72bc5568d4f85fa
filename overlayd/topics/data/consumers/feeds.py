"""A host's consumers: tells the controller how many there are, and passes its admissions and messages on."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from math import inf

from overlayd.config.errors import quote
from overlayd.session.exchange import Exchange
from overlayd.topics.data.class_policy import ClassPolicy
from overlayd.topics.data.consumers.class_feed import ClassFeed
from overlayd.topics.data.consumers.receiver import Receiver
from overlayd.topics.data.replay import MAX_LOG_BYTES, bytes_for_each
from overlayd.topics.data.source.topics import Sources
from overlayd.topics.pricing.allocation import TopicAllocation
from overlayd.wire.messages.broker import Recalled, Span
from overlayd.wire.topics import KEEPS_LOG

# Closing connections one by one takes half a second for each thousand.
MOST_CLOSED_IN_TURN = 500
# Of the logs, in one turn of the event loop.
CATCH_UP_BYTES = 512 << 10
CATCH_UP_INTERVAL = 0.02
EXPIRY_INTERVAL = 0.5
# A crowd that comes or goes is counted this often, since each new count has the host plan again.
COUNTING_INTERVAL = 0.02
# A write costs about this much whatever it holds. After many, messages gather for as long again, and then
# for as long as more keep coming, so that the next writes are fuller.
SECONDS_PER_WRITE = 5e-6
MANY_WRITES = 200
LONGEST_GATHERING = 0.02
# A topic's first messages may overtake the word that its consumers are admitted, and wait for it.
LONGEST_HEAD_START = 1.0


class Feeds:
    def __init__(self, topics: TopicAllocation, sources: Sources, exchange: Exchange) -> None:
        self.receivers: dict[str, Receiver] = {}
        # By topic and class. They outlast a feed, and end with its class.
        self.counts: defaultdict[tuple[str, str], Counter[str]] = defaultdict(Counter)
        # Whether `close` has left connections open, so that the process must end without waiting for them.
        self.has_abandoned = False
        self.deadline = inf
        self._topics = topics
        self._sources = sources
        self._exchange = exchange
        self._reported: dict[tuple[str, str], int] = {}
        # The topics that the next turn looks at. It takes in all after a change, and now and then.
        self._due: dict[str, Receiver] = {}
        self._sweep_at = 0.0
        self._log_bytes = MAX_LOG_BYTES
        self._counted_at = 0.0
        # How long messages are to gather after the latest writes, until a turn can tell when those ended.
        self._gather_for = 0.0
        self._gather_until = 0.0
        self._gather_at_most_until = 0.0
        self._has_taken = False
        self._is_stale = False
        self._is_closed = False

    @property
    def is_drained(self) -> bool:
        """Whether the sources know how far each named consumer has got."""
        return all(receiver.bookmarks.is_idle or not receiver.source for receiver in self.receivers.values())

    def each(self) -> Iterator[tuple[str, str, ClassFeed]]:
        receivers = self.receivers.items()
        return ((topic, name, feed) for topic, receiver in receivers for name, feed in receiver.feeds.items())

    def find(self, topic: str, class_name: str) -> ClassFeed | None:
        return self.receivers[topic].feeds.get(class_name) if topic in self.receivers else None

    def open(self, topic: str, class_name: str, policy: ClassPolicy) -> ClassFeed:
        """The feed for one more consumer, who must join it before anything else runs."""
        receiver = self._receiver(topic)
        if (feed := receiver.feeds.get(class_name)) is None:
            feed = receiver.feeds[class_name] = ClassFeed(class_name, policy, self.counts[topic, class_name])
        elif feed.policy != policy:
            feed.change_policy(policy, self._exchange.now)
        feed.keep_bookmarks(receiver.bookmarks if self._keeps_log(topic) else None)
        self.recheck()
        return feed

    def recheck(self) -> None:
        """Call it when consumers, admissions or the topics themselves may have changed."""
        if self.receivers or self.counts:
            self._is_stale, self.deadline = True, self._exchange.now

    def receive(self, sender: str, message: Span | Recalled) -> None:
        if (known := self._sources.find(message.topic)) is None or known.source != sender:
            return
        if type(message) is Span:
            self._receiver(message.topic).offered = message
        elif type(message) is Recalled and message.topic in self.receivers:
            self.receivers[message.topic].bookmarks.receive(message)
        self.recheck()

    def take(self, topic: str, envelopes: list[bytes]) -> None:
        receiver = self._due[topic] = self._receiver(topic)
        receiver.arrived += envelopes
        self._has_taken = True
        self._wake_at(self._gather_until)

    def close(self, cause: str) -> None:
        """Ends every connection, after what has come for it."""
        now, self._is_closed = self._exchange.now, True
        self._due = dict(self.receivers)
        self._deliver(now)
        self.has_abandoned = sum(len(feed) for _, _, feed in self.each()) > MOST_CLOSED_IN_TURN
        for _, _, feed in self.each():
            if self.has_abandoned:
                feed.abandon_all(cause)
            else:
                feed.end_all(cause, now)
            feed.review(now, is_forced=True)
        self.recheck()

    def serve(self) -> None:
        now, has_taken, self._has_taken, self.deadline = self._exchange.now, self._has_taken, False, inf
        if self._gather_for:
            self._gather_until, self._gather_for = now + self._gather_for, 0.0
            self._gather_at_most_until = self._gather_until + LONGEST_GATHERING
        if has_taken and self._gather_until <= now < self._gather_at_most_until:
            self._wake_at(now)
            return
        if self._is_stale or now >= self._sweep_at:
            self._due, self._sweep_at = dict(self.receivers), now + EXPIRY_INTERVAL
            self._log_bytes = bytes_for_each(sum(len(receiver.feeds) for receiver in self._due.values()))
        if self._is_stale:
            self._is_stale = False
            # Whoever is about to be put out still gets what came while they were admitted.
            self._deliver(now, is_leaving=True)
            self._follow_host(now)
        if now >= self._gather_until:
            self._deliver(now)
        due, self._due = self._due, {}
        for topic, receiver in due.items():
            if (due_at := self._serve(topic, receiver, CATCH_UP_BYTES // len(due), now)) < inf:
                self._due[topic] = receiver
                self._wake_at(due_at)
        if self.receivers:
            self._wake_at(self._sweep_at)

    def _keeps_log(self, topic: str) -> bool:
        """Whether its source keeps messages and bookmarks. One of the first release does not."""
        return (known := self._sources.find(topic)) is not None and known.terms == KEEPS_LOG

    def _wake_at(self, time: float) -> None:
        self.deadline = min(self.deadline, max(time, self._exchange.now))

    def _receiver(self, topic: str) -> Receiver:
        if topic not in self.receivers:
            receiver = self.receivers[topic] = Receiver(topic, self._exchange)
            # It may have come before this host knew the topic.
            known = self._sources.find(topic)
            for said in self._exchange.heard_from(known.source) if known else ():
                if type(said) is Span and said.topic == topic:
                    receiver.offered = said
            self.recheck()
        return self.receivers[topic]

    def _serve(self, topic: str, receiver: Receiver, max_bytes: int, now: float) -> float:
        """Returns when the topic needs another turn."""
        due_at = inf
        if receiver.arrived:
            due_at = self._gather_until if now < self._gather_until else now + CATCH_UP_INTERVAL
        for name, feed in list(receiver.feeds.items()):
            has_more = not self.has_abandoned and feed.catch_up(now, max_bytes // len(receiver.feeds))
            due_at = min(due_at, feed.review(now))
            feed.expire(now, self._log_bytes, may_push_back=receiver.span is not None)
            if not self._count(topic, name, feed, now) or feed.behind or feed.is_full:
                due_at = min(due_at, now if has_more else now + CATCH_UP_INTERVAL)
            elif feed.is_unused:
                del receiver.feeds[name]
                self.recheck()
        is_pressing = any(
            2 * feed.log.size > self._log_bytes for feed in receiver.feeds.values() if feed.needed
        )
        due_at = min(due_at, receiver.report(now, is_pressing or self._is_closed))
        if receiver.is_unused or not (receiver.feeds or receiver.source):
            del self.receivers[topic]
            return inf
        return due_at

    def _follow_host(self, now: float) -> None:
        for topic, receiver in self.receivers.items():
            known = self._sources.find(topic)
            keeps_log = self._keeps_log(topic)
            receiver.follow(known.source if known else None, self._topics.request(topic), keeps_log)
            for name, feed in receiver.feeds.items():
                if known is None or name not in known.classes:
                    # Its source may only be restarting, so the consumers stay.
                    feed.admit(
                        0, f"no host offers class {quote(name)} of topic {quote(topic)} at present", now
                    )
                elif (policy := ClassPolicy.decode(known.classes[name].terms)) is None:
                    feed.admit(0, "the class has settings that need a newer overlayd on this host", now)
                else:
                    if policy != feed.policy:
                        feed.change_policy(policy, now)
                    feed.keep_bookmarks(receiver.bookmarks if keeps_log else None)
                    room = 0 if keeps_log and receiver.span is None else self._topics.admitted(topic, name)
                    feed.admit(room, self._topics.why_waiting(topic, name, known.source), now)
            receiver.place(now)
        for topic, name in list(self.counts):
            known = self._sources.find(topic)
            if self.find(topic, name) is None and (known is None or name not in known.classes):
                del self.counts[topic, name]

    def _deliver(self, now: float, is_leaving: bool = False) -> None:
        writes = 0
        for receiver in self._due.values():
            if not receiver.arrived or (is_leaving and receiver.offered != receiver.span):
                continue
            receiver.early_since = min(receiver.early_since, now)
            if (
                (admitted := receiver.admitted)
                or not receiver.feeds
                or now >= receiver.early_since + self._exchange.stretch(LONGEST_HEAD_START, 4)
            ):
                writes += admitted
                receiver.deliver(now)
        if writes >= MANY_WRITES:
            # The host's time is that from before the writes, so the next turn starts the wait.
            self._gather_for = min(writes * SECONDS_PER_WRITE, LONGEST_GATHERING)
            self._wake_at(now)

    def _count(self, topic: str, name: str, feed: ClassFeed, now: float) -> bool:
        """False if the controller has yet to be told how many consumers the feed has."""
        if (count := len(feed)) != self._reported.get((topic, name), 0):
            if self._counted_at < now < self._counted_at + COUNTING_INTERVAL:
                return False
            self._counted_at = now
            self._topics.set_consumers(topic, name, count)
            self._reported[topic, name] = count
            self.recheck()
        if not count:
            self._reported.pop((topic, name), None)
        return True
