"""The host's broker as the HTTP routes need it: with refusals, and with waiting."""

import asyncio
import time
from collections.abc import Mapping
from http import HTTPStatus
from pathlib import Path
from typing import Any, NamedTuple

from overlayd.config.errors import quote, suggestion
from overlayd.runtime.api_error import RequestError, conflict, stopping
from overlayd.runtime.driver import Driver
from overlayd.topics.data.class_policy import ClassPolicy
from overlayd.topics.data.consumers.class_feed import ClassFeed
from overlayd.topics.data.messages import Message
from overlayd.topics.data.saved import restore, save
from overlayd.topics.data.source.topic import Source
from overlayd.topics.data.source.topics import Offering
from overlayd.topics.io.state_file import take_topics, write_topics
from overlayd.topics.part import Topics
from overlayd.wire.topics import KnownTopic

# The rest of the connections are kept for classes that not just anybody can join.
PUBLIC_SHARE = 0.75


class Verdict(NamedTuple):
    """The first `accepted` messages of a batch were accepted; `cause` says why the rest were not."""

    accepted: int
    refused: int
    cause: str | None


class BrokerFront:
    def __init__(self, driver: Driver, max_consumers: int) -> None:
        self.max_consumers = max_consumers
        self._core = driver.host.part(Topics).broker
        self.sources, self.feeds = self._core.sources, self._core.feeds
        self._driver = driver
        self._path: Path | None = None
        self._topics = driver.host.part(Topics).allocation
        self.sources.clock_offset = time.time() - time.monotonic()

    @property
    def is_drained(self) -> bool:
        return self._core.is_drained

    def configure(self, cpu: float | None, offerings: Mapping[str, Offering]) -> None:
        self._driver.wake()
        self._core.configure(cpu, offerings)

    def restore(self, path: Path, offerings: Mapping[str, Offering]) -> None:
        """Call it before `configure`. `save` writes the same file."""
        topics = {name: topic for name, topic in take_topics(path).items() if name in offerings}
        restore(self.sources, topics, time.monotonic())
        self._path = path

    def save(self) -> None:
        """After an internal error the topics' state is unknown, and they begin anew."""
        failure = self._driver.failure
        if self._path and self.sources.sources and (failure.cancelled() or not failure.done()):
            self.sources.close(str(stopping()))
            self.sources.act()
            write_topics(self._path, save(self.sources))

    def close(self) -> None:
        self._driver.wake()
        self._core.close(str(stopping()))

    def recheck(self) -> None:
        """Call it when a consumer has come or gone."""
        self._driver.wake()
        self.feeds.recheck()

    def known(self, name: str) -> KnownTopic:
        if (topic := self.sources.find(name)) is not None:
            return topic
        if refusal := self._topics.refusal(name):
            raise conflict(refusal)
        if reason := self._driver.host.why_not_ready():
            raise RequestError(HTTPStatus.SERVICE_UNAVAILABLE, f"this host knows no topics yet: {reason}")
        cause = f"there is no topic {quote(name)}{suggestion(name, self.sources.names())}"
        raise RequestError(HTTPStatus.NOT_FOUND, cause)

    def own(self, name: str) -> Source:
        if self._core.is_closed:
            raise stopping()
        if (host := self.known(name).source) != self._driver.host.name:
            raise conflict(f"the source of topic {quote(name)} is host {quote(host)}; publish there")
        self._driver.wake()
        return self.sources.source(name)

    async def publish(self, source: Source, messages: list[Message], wait: float) -> Verdict:
        """Empties `messages`, whose parsed fields would take much memory while they wait."""
        decided, count = asyncio.Event(), len(messages)
        submission = self.sources.publish(source, messages, wait, decided.set)
        messages.clear()
        try:
            if not submission.is_decided:
                await decided.wait()
        finally:
            source.outbox.withdraw(submission)
        refused = count - submission.accepted
        return Verdict(
            submission.accepted, refused, (submission.cause or source.why_held()) if refused else None
        )

    def open(self, topic: str, class_name: str, terms: ClassPolicy, consumer: str | None) -> ClassFeed:
        """The feed for one more consumer, who must join it before anything else runs."""
        self.check_room(topic, class_name, terms, consumer)
        self._driver.wake()
        return self.feeds.open(topic, class_name, terms)

    def check_room(self, topic: str, class_name: str, terms: ClassPolicy, consumer: str | None) -> None:
        if self._core.is_closed:
            raise stopping()
        if (feed := self.feeds.find(topic, class_name)) is not None and consumer in feed.names.consumers:
            return
        feeds, most_public = (
            [feed for _, _, feed in self.feeds.each()],
            int(PUBLIC_SHARE * self.max_consumers),
        )
        if sum(map(len, feeds)) >= self.max_consumers:
            cause = f"this host has its limit of {self.max_consumers:,} consumers"
        elif terms.public and sum(len(feed) for feed in feeds if feed.terms.public) >= most_public:
            cause = f"this host has its limit of {most_public:,} consumers in public classes"
        else:
            return
        raise RequestError(HTTPStatus.SERVICE_UNAVAILABLE, cause)

    def state(self, name: str) -> dict[str, Any]:
        """It is open to anyone who can reach the API, so it names no hidden field and no hash."""
        topic, classes = self.known(name), {}
        for class_name, offer in topic.classes.items():
            if (terms := ClassPolicy.decode(offer.terms)) is not None:
                feed = self.feeds.find(name, class_name)
                admitted = 0 if feed is None else len(feed.roster.admitted)
                classes[class_name] = {
                    "access": "token" if terms.token_hash else "public" if terms.public else "local",
                    "delivery": "acknowledged" if terms.retention else "best_effort",
                    "admitted": admitted,
                    "waiting": 0 if feed is None else len(feed) - admitted,
                    "away": 0 if feed is None else len(feed.names.absent),
                }
        return {
            "source": topic.source,
            "rate": self._topics.rate(name),
            "min_rate": topic.min_rate,
            "max_rate": topic.max_rate,
            "refusal": self._topics.refusal(name),
            "classes": classes,
        }

    def states(self) -> dict[str, dict[str, Any]]:
        return {name: self.state(name) for name in self.sources.names() if self.sources.find(name)}
