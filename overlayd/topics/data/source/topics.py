"""The topics that a host is the source of, and what it knows of all the others."""

from collections.abc import Callable, Mapping
from math import inf
from typing import NamedTuple

from overlayd.config.host.topics import TopicConfig
from overlayd.config.keys.token import read_token
from overlayd.session.exchange import Exchange
from overlayd.topics.data.class_policy import ClassPolicy
from overlayd.topics.data.flows import Branches
from overlayd.topics.data.messages import Message
from overlayd.topics.data.replay import bytes_for_each
from overlayd.topics.data.sequencing import ENVELOPE_BYTES, Position
from overlayd.topics.data.source.queue import Submission
from overlayd.topics.data.source.topic import Source
from overlayd.topics.pricing.allocation import TopicAllocation
from overlayd.wire.messages.broker import Bookmarks, Intake
from overlayd.wire.topics import KEEPS_LOG, ClassOffer, KnownTopic, TopicOffer

_REMOVED = "the topic has been removed"


class Offering(NamedTuple):
    config: TopicConfig
    offer: TopicOffer


def read_offering(name: str, config: TopicConfig) -> Offering:
    """Reads the classes' token files, and keeps only the tokens' hashes."""
    classes = {}
    for class_name, entry in config.classes.items():
        policy = ClassPolicy.of(name, entry, read_token(entry.token_file) if entry.token_file else None)
        classes[class_name] = ClassOffer(entry.utility, entry.cost, policy.encode())
    size = config.message_size + ENVELOPE_BYTES
    offer = TopicOffer(config.min_rate, config.max_rate, size, config.host_cost, classes, KEEPS_LOG)
    return Offering(config, offer)


class Sources:
    def __init__(self, topics: TopicAllocation, branches: Branches, exchange: Exchange) -> None:
        self.sources: dict[str, Source] = {}
        self.deadline = inf
        # The time since 1970 less the host's own, from which new topics take their epoch.
        self.clock_offset = 0.0
        self._topics = topics
        self._branches = branches
        self._exchange = exchange
        self._offerings: Mapping[str, Offering] = {}

    def configure(self, offerings: Mapping[str, Offering]) -> None:
        """A topic that stays keeps its numbering and the messages that it holds."""
        old, self._offerings = self._offerings, offerings
        for name in old.keys() - offerings.keys():
            self._topics.withdraw(name)
            self._remove(name)
        for name, offering in offerings.items():
            if old.get(name) != offering:
                self._topics.offer(name, offering.offer)
                self.source(name).configure(offering.config)
        self.recheck()

    def close(self, cause: str) -> None:
        for source in self.sources.values():
            source.close(cause)
        self.recheck()

    def recheck(self) -> None:
        """Call it when rates, or the topics themselves, may have changed."""
        for name in self.sources.keys() - self._offerings.keys() - self._topics.catalog().keys():
            self._remove(name)
        for source in self.sources.values():
            source.max_log_bytes = bytes_for_each(len(self.sources))
            source.deadline = self.deadline = self._exchange.now

    def names(self) -> list[str]:
        return sorted({*self._topics.catalog(), *self._offerings})

    def find(self, name: str) -> KnownTopic | None:
        """This host's own topics are as its config says, without waiting for the coordinator."""
        if name in self._offerings and self._topics.refusal(name) is None:
            offer = self._offerings[name].offer
            return KnownTopic(self._exchange.name, offer.min_rate, offer.max_rate, offer.classes, offer.terms)
        return self._topics.catalog().get(name)

    def source(self, name: str, start: Position | None = None) -> Source:
        """Makes it if need be."""
        if name not in self.sources:
            start = start or Position(int((self._exchange.now + self.clock_offset) * 1000), 0)
            self.sources[name] = Source(name, start, self._topics, self._branches, self._exchange)
            self.deadline = self._exchange.now
        return self.sources[name]

    def publish(
        self, source: Source, messages: list[Message], wait: float, on_decided: Callable[[], object]
    ) -> Submission:
        """Raises `MessageError` if a message lacks the topic's key."""
        now, queue = self._exchange.now, source.queue
        submission = Submission([message.text for message in messages], now + wait, on_decided)
        source.pace()
        if source.config.overflow == "latest":
            submission.accepted = queue.keep_latest(messages, source.config.key, now)
            submission.is_decided, submission.cause = True, "too many keys are waiting to be sent"
        else:
            queue.submit(submission)
        source.accept()
        self.deadline = now
        return submission

    def receive(self, host: str, message: Intake | Bookmarks) -> None:
        if source := self.sources.get(message.topic):
            source.receive(host, message)
            self.deadline = self._exchange.now

    def act(self) -> None:
        now = self._exchange.now
        for source in self.sources.values():
            if source.deadline <= now:
                source.act()
        self.deadline = min([source.deadline for source in self.sources.values()], default=inf)

    def _remove(self, name: str) -> None:
        self.sources.pop(name).close(_REMOVED)
