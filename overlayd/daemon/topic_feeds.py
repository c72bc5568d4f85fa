"""This host's consumers: tells the host how many there are, and passes its admissions and messages on."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from http import HTTPStatus

from overlayd.broker.envelopes import batches_in
from overlayd.broker.feed import NO_ROOM, Feed
from overlayd.broker.terms import Terms
from overlayd.daemon.alarm import Alarm
from overlayd.daemon.driver import Driver
from overlayd.daemon.refusal import Refusal, stopping
from overlayd.daemon.topic_sources import TopicSources
from overlayd.model.errors import quote

# The rest of the connections are kept for classes that not just anybody can join.
PUBLIC_SHARE = 0.75
# Closing connections one by one takes half a second for each thousand.
MOST_CLOSED_IN_TURN = 500
MAX_LOG_BYTES = 16 << 20
MAX_ALL_LOGS_BYTES = 128 << 20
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


class TopicFeeds:
    def __init__(self, driver: Driver, sources: TopicSources, max_consumers: int) -> None:
        self.max_consumers = max_consumers
        self.feeds: dict[str, dict[str, Feed]] = {}
        # By topic and class. They outlast a feed, and end with its class.
        self.counts: defaultdict[tuple[str, str], Counter[str]] = defaultdict(Counter)
        # Whether `close` has left connections open, so that the process must end without waiting for them.
        self.has_abandoned = False
        self._driver = driver
        self._topics = driver.host.topics
        self._sources = sources
        self._reported: dict[tuple[str, str], int] = {}
        self._gathered: defaultdict[str, list[bytes]] = defaultdict(list)
        # The feeds that the next turn looks at. It takes in all after a change, and now and then.
        self._due: dict[tuple[str, str], Feed] = {}
        self._sweep_at = 0.0
        self._log_bytes = MAX_LOG_BYTES
        self._counted_at = 0.0
        self._gather_until = 0.0
        self._gather_at_most_until = 0.0
        self._has_taken = False
        self._early_since: dict[str, float] = {}
        self._is_stale = False
        self._is_closed = False
        self._alarm = Alarm(self._turn, driver.fail)

    def open(self, topic: str, class_name: str, terms: Terms, consumer: str | None) -> Feed:
        """The feed for one more consumer, who must join it before anything else runs."""
        self.check_room(topic, class_name, terms, consumer)
        feeds = self.feeds.setdefault(topic, {})
        if class_name not in feeds:
            feeds[class_name] = Feed(terms, self.counts[topic, class_name])
        elif feeds[class_name].terms != terms:
            feeds[class_name].change_terms(terms, time.monotonic())
        self.recheck()
        return feeds[class_name]

    def check_room(self, topic: str, class_name: str, terms: Terms, consumer: str | None) -> None:
        if self._is_closed:
            raise stopping()
        feed = self.feeds.get(topic, {}).get(class_name)
        if feed is not None and consumer in feed.named:
            return
        feeds = [feed for _, _, feed in self._each()]
        most_public = int(PUBLIC_SHARE * self.max_consumers)
        if sum(len(feed.roster) for feed in feeds) >= self.max_consumers:
            cause = f"this host has its limit of {self.max_consumers:,} consumers"
        elif terms.public and sum(len(feed.roster) for feed in feeds if feed.terms.public) >= most_public:
            cause = f"this host has its limit of {most_public:,} consumers in public classes"
        else:
            return
        raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, cause)

    def recheck(self) -> None:
        """Call it when consumers, admissions or the topics themselves may have changed."""
        self._is_stale = True
        if not self._is_closed:
            self._alarm.set(0)

    def take(self, deliveries: list[tuple[str, list[bytes]]]) -> None:
        if not self._is_closed:
            for topic, envelopes in deliveries:
                self._gathered[topic] += envelopes
            self._has_taken = True
            self._alarm.set(max(0.0, self._gather_until - time.monotonic()))

    def close(self) -> None:
        if not self._is_closed:
            self._is_closed, now = True, time.monotonic()
            self._alarm.cancel()
            self._deliver(now)
            self.has_abandoned = sum(len(feed.roster) for _, _, feed in self._each()) > MOST_CLOSED_IN_TURN
            for _, _, feed in self._each():
                if self.has_abandoned:
                    feed.abandon_all(str(stopping()))
                else:
                    feed.end_all(str(stopping()), now)

    def _each(self) -> Iterator[tuple[str, str, Feed]]:
        return ((topic, name, feed) for topic, feeds in self.feeds.items() for name, feed in feeds.items())

    def _turn(self) -> None:
        now, has_taken, self._has_taken = time.monotonic(), self._has_taken, False
        if has_taken and self._gather_until <= now < self._gather_at_most_until:
            self._alarm.set(0)
            return
        if self._is_stale or now >= self._sweep_at:
            self._due = {(topic, name): feed for topic, name, feed in self._each()}
            self._sweep_at = now + EXPIRY_INTERVAL
            self._log_bytes = min(MAX_LOG_BYTES, MAX_ALL_LOGS_BYTES // max(len(self._due), 1))
        if self._is_stale:
            self._is_stale = False
            # Whoever is about to be put out still gets what came while they were admitted.
            self._deliver(now)
            self._follow_host(now)
        if now >= self._gather_until:
            self._deliver(now)
        if self._gathered:
            self._alarm.set(self._gather_until - now if now < self._gather_until else CATCH_UP_INTERVAL)
        self._serve_due(now)

    def _serve_due(self, now: float) -> None:
        due, self._due = self._due, {}
        for (topic, name), feed in due.items():
            has_more = feed.catch_up(now, CATCH_UP_BYTES // len(due))
            feed.expire(now, self._log_bytes)
            if not self._report(topic, name, feed, now) or feed.behind:
                self._due[topic, name] = feed
                self._alarm.set(0 if has_more else CATCH_UP_INTERVAL)
        if self.feeds:
            self._alarm.set(max(self._sweep_at - now, CATCH_UP_INTERVAL))

    def _follow_host(self, now: float) -> None:
        for topic, name, feed in self._each():
            known = self._sources.find(topic)
            if known is None or name not in known.classes:
                # Its source may only be restarting, so the consumers stay.
                feed.admit(0, f"no host offers class {quote(name)} of topic {quote(topic)} at present")
            elif (terms := Terms.decode(known.classes[name].terms)) is None:
                feed.admit(0, "the class has settings that need a newer overlayd on this host")
            else:
                if terms != feed.terms:
                    feed.change_terms(terms, now)
                is_away = self._driver.host.exchange.is_silent(known.source)
                why_waiting = f"the topic's source, {quote(known.source)}, is silent" if is_away else NO_ROOM
                feed.admit(self._topics.admitted(topic, name), why_waiting)
        for topic, name in list(self.counts):
            known = self._sources.find(topic)
            if name not in self.feeds.get(topic, ()) and (known is None or name not in known.classes):
                del self.counts[topic, name]

    def _deliver(self, now: float) -> None:
        writes = 0
        for topic in list(self._gathered):
            feeds = self.feeds.get(topic, {}).values()
            admitted = sum(len(feed.roster.admitted) for feed in feeds)
            if not admitted and now < self._early_since.setdefault(topic, now) + LONGEST_HEAD_START:
                continue
            self._early_since.pop(topic, None)
            writes += admitted
            self._due.update(((topic, name), feed) for name, feed in self.feeds.get(topic, {}).items())
            for batch in batches_in(self._gathered.pop(topic)):
                for feed in feeds:
                    if feed.roster.admitted or feed.terms.retention:
                        feed.deliver(batch, now)
        if writes >= MANY_WRITES:
            self._gather_until = time.monotonic() + min(writes * SECONDS_PER_WRITE, LONGEST_GATHERING)
            self._gather_at_most_until = self._gather_until + LONGEST_GATHERING

    def _report(self, topic: str, name: str, feed: Feed, now: float) -> bool:
        """False if the host has yet to be told how many consumers the feed has."""
        if (count := len(feed.roster)) != self._reported.get((topic, name), 0):
            if self._counted_at < now < self._counted_at + COUNTING_INTERVAL:
                return False
            self._counted_at = now
            self._driver.wake()
            self._topics.set_consumers(topic, name, count)
            self._reported[topic, name] = count
            self.recheck()
        if feed.is_unused:
            self._reported.pop((topic, name), None)
            del self.feeds[topic][name]
            if not self.feeds[topic]:
                del self.feeds[topic]
            self.recheck()
        return True
