"""Connects a host's topics with their real producers and consumers."""

from collections.abc import Mapping
from typing import Any

from overlayd.broker.terms import Terms
from overlayd.daemon.driver import Driver
from overlayd.daemon.topic_feeds import TopicFeeds
from overlayd.daemon.topic_sources import Offering, TopicSources


class Broker:
    def __init__(self, driver: Driver, max_consumers: int) -> None:
        self.sources = TopicSources(driver)
        self.feeds = TopicFeeds(driver, self.sources, max_consumers)
        self._driver = driver
        self._topics = driver.host.topics
        self._seen_changes = self._topics.changes
        self._cpu: float | None = None
        driver.on_flushed = self._follow_host

    def configure(self, cpu: float | None, offerings: Mapping[str, Offering]) -> None:
        self.sources.configure(offerings)
        if cpu != self._cpu:
            self._cpu = cpu
            self._topics.set_cpu(cpu)
        self.feeds.recheck()

    def close(self) -> None:
        self.sources.close()
        # What a producer was told is accepted still reaches the consumers here.
        self._follow_host()
        self.feeds.close()

    def state(self, name: str) -> dict[str, Any]:
        """It is open to anyone who can reach the API, so it names no hidden field and no hash."""
        topic, feeds = self.sources.known(name), self.feeds.feeds.get(name, {})
        classes = {}
        for class_name, offer in topic.classes.items():
            if (terms := Terms.decode(offer.terms)) is not None:
                feed = feeds.get(class_name)
                classes[class_name] = {
                    "access": "token" if terms.token_hash else "public" if terms.public else "local",
                    "delivery": "acknowledged" if terms.retention else "best_effort",
                    "admitted": len(feed.roster.admitted) if feed else 0,
                    "waiting": len(feed.roster.waiting) if feed else 0,
                    "away": len(feed.absent) if feed else 0,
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

    def _follow_host(self) -> None:
        if self._topics.changes != self._seen_changes:
            self._seen_changes = self._topics.changes
            self.sources.recheck()
            self.feeds.recheck()
        if deliveries := self._topics.deliveries:
            self.feeds.take(deliveries)
            deliveries.clear()
