"""The topics that this host is the source of: offers them, and sends what producers publish."""

import asyncio
import time
from collections.abc import Mapping
from dataclasses import dataclass
from http import HTTPStatus
from math import inf
from typing import NamedTuple

from overlayd.broker.envelopes import ENVELOPE_BYTES, Position, enveloped
from overlayd.broker.messages import Message
from overlayd.broker.outbox import Outbox, Submission
from overlayd.broker.terms import Terms
from overlayd.daemon.alarm import Alarm
from overlayd.daemon.driver import Driver
from overlayd.daemon.refusal import Refusal, conflict, stopping
from overlayd.model.errors import quote, suggestion
from overlayd.model.token import read_token
from overlayd.model.topic_config import TopicConfig
from overlayd.wire.topics import ClassOffer, KnownTopic, TopicOffer

# Messages that are due within this time of one another leave together.
PACING_INTERVAL = 0.002
# The host does not say when its links have caught up.
ROOM_INTERVAL = 0.01


class Offering(NamedTuple):
    config: TopicConfig
    offer: TopicOffer


class Verdict(NamedTuple):
    """The first `accepted` messages of a batch were accepted; `cause` says why the rest were not."""

    accepted: int
    refused: int
    cause: str | None


def read_offering(name: str, config: TopicConfig) -> Offering:
    """Reads the classes' token files, and keeps only the tokens' hashes."""
    classes = {}
    for class_name, entry in config.classes.items():
        terms = Terms.of(name, entry, read_token(entry.token_file) if entry.token_file else None)
        classes[class_name] = ClassOffer(entry.utility, entry.cost, terms.encode())
    size = config.message_size + ENVELOPE_BYTES
    return Offering(config, TopicOffer(config.min_rate, config.max_rate, size, config.host_cost, classes))


@dataclass
class Source:
    config: TopicConfig
    outbox: Outbox
    last_sent: Position


class TopicSources:
    def __init__(self, driver: Driver) -> None:
        self.sources: dict[str, Source] = {}
        self._driver = driver
        self._topics = driver.host.topics
        self._offerings: Mapping[str, Offering] = {}
        self._alarm = Alarm(self._send_all, driver.fail)
        self._is_closed = False

    def configure(self, offerings: Mapping[str, Offering]) -> None:
        """A topic that stays keeps its numbering and the messages that it holds."""
        self._driver.wake()
        old, self._offerings = self._offerings, offerings
        for name in old.keys() - offerings.keys():
            self._topics.withdraw(name)
            self.sources.pop(name).outbox.close("the topic has been removed")
        for name, offering in offerings.items():
            if old.get(name) != offering:
                self._topics.offer(name, offering.offer)
                self._source(name).config = offering.config

    def close(self) -> None:
        self._is_closed = True
        self._alarm.cancel()
        for source in self.sources.values():
            source.outbox.close(str(stopping()))

    def recheck(self) -> None:
        """Call it when rates, or the topics themselves, may have changed."""
        for name in self.sources.keys() - self._offerings.keys() - self._topics.catalog().keys():
            self.sources.pop(name).outbox.close("the topic has been removed")
        if any(source.outbox.held for source in self.sources.values()):
            self._alarm.set(0)

    def names(self) -> list[str]:
        return sorted({*self._topics.catalog(), *self._offerings})

    def find(self, name: str) -> KnownTopic | None:
        """This host's own topics are as its config says, without waiting for the coordinator."""
        if name in self._offerings and self._topics.refusal(name) is None:
            offer = self._offerings[name].offer
            return KnownTopic(self._driver.host.name, offer.min_rate, offer.max_rate, offer.classes)
        return self._topics.catalog().get(name)

    def known(self, name: str) -> KnownTopic:
        if (topic := self.find(name)) is not None:
            return topic
        if refusal := self._topics.refusal(name):
            raise conflict(refusal)
        if reason := self._driver.host.why_not_ready():
            raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, f"this host knows no topics yet: {reason}")
        cause = f"there is no topic {quote(name)}{suggestion(name, self.names())}"
        raise Refusal(HTTPStatus.NOT_FOUND, cause)

    def own(self, name: str) -> Source:
        if self._is_closed:
            raise stopping()
        if (host := self.known(name).source) != self._driver.host.name:
            raise conflict(f"the source of topic {quote(name)} is host {quote(host)}; publish there")
        return self._source(name)

    async def publish(self, name: str, messages: list[Message], wait: float) -> Verdict:
        """Empties `messages`, whose parsed fields would take much memory while they wait."""
        source, count, now = self.own(name), len(messages), time.monotonic()
        self._driver.wake()
        self._pace(name, source, now)
        if source.config.overflow == "latest":
            accepted = source.outbox.keep_latest(messages, source.config.key, now)
            self._send(name, source, now)
            cause = None if accepted == count else "too many keys are waiting to be sent"
            return Verdict(accepted, count - accepted, cause)
        decided = asyncio.Event()
        submission = Submission([message.text for message in messages], now + wait, decided.set)
        messages.clear()
        source.outbox.submit(submission)
        self._send(name, source, now)
        try:
            await decided.wait()
        finally:
            source.outbox.withdraw(submission)
        refused = count - submission.accepted
        cause = (submission.cause or self._why_held(name)) if refused else None
        return Verdict(submission.accepted, refused, cause)

    def _source(self, name: str) -> Source:
        """A scenario's topic has the default settings."""
        if name not in self.sources:
            start = Position(time.time_ns() // 1_000_000, 0)
            self.sources[name] = Source(TopicConfig(), Outbox(time.monotonic()), start)
        return self.sources[name]

    def _why_held(self, name: str) -> str:
        if not (rate := self._topics.rate(name)):
            return f"topic {quote(name)} has no rate, because no consumer is admitted at any host"
        if not self._topics.has_room(name):
            return f"the links are behind with topic {quote(name)}; is its message_size too small?"
        return f"topic {quote(name)} is at its allocated rate of {rate:.6g} messages/s"

    def _send_all(self) -> None:
        self._driver.wake()
        now = time.monotonic()
        for name, source in self.sources.items():
            if source.outbox.held:
                self._pace(name, source, now)
                self._send(name, source, now)

    def _pace(self, name: str, source: Source, now: float) -> None:
        source.outbox.set_rate(self._topics.rate(name), now)
        source.outbox.is_blocked = not self._topics.has_room(name)

    def _send(self, name: str, source: Source, now: float) -> None:
        outbox = source.outbox
        if texts := outbox.take(now):
            self._topics.publish(name, enveloped(source.last_sent, texts))
            source.last_sent = Position(source.last_sent.epoch, source.last_sent.number + len(texts))
        if outbox.deadline < inf:
            self._alarm.set(
                max(outbox.deadline - now, ROOM_INTERVAL if outbox.is_blocked else PACING_INTERVAL)
            )
