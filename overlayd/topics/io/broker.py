"""The host's topics as the HTTP routes need them: with refusals, and with waiting."""

import asyncio
from typing import Any

from overlayd.config.errors import quote
from overlayd.runtime.api_error import conflict, not_found, stopping, unavailable
from overlayd.runtime.descriptors import room_for_consumers
from overlayd.runtime.driver import Driver
from overlayd.topics.data.class_policy import ClassPolicy
from overlayd.topics.data.consumers.class_feed import ClassFeed
from overlayd.topics.data.messages import Message
from overlayd.topics.data.source.topic import Source
from overlayd.topics.part import Topics
from overlayd.wire.topics import KnownTopic

# The rest of the connections are kept for classes that not just anybody can join.
PUBLIC_SHARE = 0.75


class BrokerFront:
    def __init__(self, driver: Driver) -> None:
        self.max_consumers = room_for_consumers()
        self._part = part = driver.host.part(Topics)
        self.sources, self.feeds, self._topics = part.sources, part.feeds, part.allocation
        self._driver = driver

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
            raise unavailable(f"this host knows no topics yet: {reason}")
        raise not_found("there is no topic", name, self.sources.names())

    def own(self, name: str) -> Source:
        if self._part.is_closed:
            raise stopping()
        if (host := self.known(name).source) != self._driver.host.name:
            raise conflict(f"the source of topic {quote(name)} is host {quote(host)}; publish there")
        self._driver.wake()
        return self.sources.source(name)

    async def publish(
        self, source: Source, messages: list[Message], wait: float
    ) -> tuple[int, int, str | None]:
        """Gives how many were accepted (the first ones), how many were refused, and why."""
        decided, count = asyncio.Event(), len(messages)
        submission = self.sources.publish(source, messages, wait, decided.set)
        # Their parsed fields would take much memory while they wait.
        messages.clear()
        try:
            if not submission.is_decided:
                await decided.wait()
        finally:
            source.queue.withdraw(submission)
        refused = count - submission.accepted
        return submission.accepted, refused, (submission.cause or source.why_held()) if refused else None

    def open(self, topic: str, class_name: str, policy: ClassPolicy, consumer: str | None) -> ClassFeed:
        """The feed for one more consumer, who must join it before anything else runs."""
        self.check_room(topic, class_name, policy, consumer)
        self._driver.wake()
        return self.feeds.open(topic, class_name, policy)

    def check_room(self, topic: str, class_name: str, policy: ClassPolicy, consumer: str | None) -> None:
        if self._part.is_closed:
            raise stopping()
        if (feed := self.feeds.find(topic, class_name)) is not None and consumer in feed.names.consumers:
            return
        feeds = [feed for _, _, feed in self.feeds.each()]
        most_public = int(PUBLIC_SHARE * self.max_consumers)
        if sum(map(len, feeds)) >= self.max_consumers:
            raise unavailable(f"this host has its limit of {self.max_consumers:,} consumers")
        if policy.public and sum(len(feed) for feed in feeds if feed.policy.public) >= most_public:
            raise unavailable(f"this host has its limit of {most_public:,} consumers in public classes")

    def state(self, name: str) -> dict[str, Any]:
        """It is open to anyone who can reach the API, so it names no hidden field and no hash."""
        topic, classes = self.known(name), {}
        for class_name, offer in topic.classes.items():
            if (policy := ClassPolicy.decode(offer.terms)) is not None:
                feed = self.feeds.find(name, class_name)
                admitted = 0 if feed is None else len(feed.waiting_list.admitted)
                classes[class_name] = {
                    "access": "token" if policy.token_hash else "public" if policy.public else "local",
                    "delivery": "acknowledged" if policy.retention else "best_effort",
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
