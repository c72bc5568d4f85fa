"""Topics in a daemon."""

import time
from collections.abc import Iterable, Mapping
from pathlib import Path

from aiohttp import web
from prometheus_client.core import Metric

from overlayd.config.host.schema import HostConfig
from overlayd.runtime.api_error import stopping
from overlayd.runtime.service import LoadedConfig, Service, Transaction
from overlayd.topics.data.saved import restore, save
from overlayd.topics.data.source.topics import read_offering
from overlayd.topics.io.broker import BrokerFront
from overlayd.topics.io.consumer_api import ConsumerRoutes
from overlayd.topics.io.metrics import broker_metrics, topic_metrics
from overlayd.topics.io.producer_api import ProducerRoutes
from overlayd.topics.io.state_file import take_topics, topic_file, write_topics
from overlayd.topics.part import Topics


class TopicService(Service):
    @staticmethod
    def read_files(config: HostConfig) -> Mapping[str, object]:
        return {"topics": {name: read_offering(name, topic) for name, topic in config.topics.items()}}

    def start(self, loaded: LoadedConfig) -> None:
        self._topics = self.driver.host.part(Topics)
        self._topics.sources.clock_offset = time.time() - time.monotonic()
        self._front = BrokerFront(self.driver)
        self.cleanup.callback(self.drain)
        if (config := loaded.config).state_dir:
            path = topic_file(config.state_dir, config.name)
            topics = {name: topic for name, topic in take_topics(path).items() if name in config.topics}
            restore(self._topics.sources, topics, time.monotonic())
            self.cleanup.callback(self._save, path)
        self._configure(loaded)

    def routes(self) -> Iterable[web.RouteDef]:
        yield from ProducerRoutes(self.driver.host.name, self._front, self.authorization).routes()
        yield from ConsumerRoutes(self._front, self.authorization).routes()

    def collect(self) -> Iterable[Metric]:
        return *topic_metrics(self.driver.host), *broker_metrics(self._front)

    async def reload(self, old: LoadedConfig, new: LoadedConfig, change: Transaction) -> None:
        change.commits.append(lambda: self._configure(new))

    def drain(self) -> None:
        self.driver.wake()
        self._topics.close(str(stopping()))

    def is_drained(self) -> bool:
        return self._topics.is_drained

    def has_abandoned_connections(self) -> bool:
        return self._topics.feeds.has_abandoned

    def _save(self, path: Path) -> None:
        """After an internal error the topics' state is unknown, and they begin anew."""
        sources = self._topics.sources
        if sources.sources and not self.driver.failure.done():
            sources.close(str(stopping()))
            sources.act()
            write_topics(path, save(sources))

    def _configure(self, loaded: LoadedConfig) -> None:
        self.driver.wake()
        self._topics.offer(loaded.config.cpu, loaded.files["topics"])
