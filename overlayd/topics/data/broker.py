"""A host's topics with their producers and consumers. The driver supplies the consumers' connections."""

from collections.abc import Mapping

from overlayd.session.exchange import Exchange
from overlayd.topics.data.allocation import TopicAllocation
from overlayd.topics.data.consumers.feeds import Feeds
from overlayd.topics.data.source.topics import Offering, Sources
from overlayd.wire.messages.broker import Bookmarks, BrokerMessage, Intake


class Broker:
    def __init__(self, topics: TopicAllocation, exchange: Exchange) -> None:
        self.sources = Sources(topics, exchange)
        self.feeds = Feeds(topics, self.sources, exchange)
        self.is_closed = False
        self._topics = topics
        self._exchange = exchange
        self._seen_changes = topics.changes
        self._cause = ""
        self._owes_close = False

    @property
    def deadline(self) -> float:
        if self._topics.has_news or self._topics.changes != self._seen_changes:
            return self._exchange.now
        return min(self.sources.deadline, self.feeds.deadline)

    @property
    def is_drained(self) -> bool:
        """Whether the host can stop without losing anything."""
        is_sent = all(source.is_drained for source in self.sources.sources.values())
        return is_sent and self.feeds.is_drained and not self._owes_close

    def configure(self, cpu: float | None, offerings: Mapping[str, Offering]) -> None:
        self.sources.configure(offerings)
        self._topics.set_cpu(cpu)
        self.feeds.recheck()

    def close(self, cause: str) -> None:
        """What producers were told is accepted still goes out, and reaches the consumers here."""
        if not self.is_closed:
            self.is_closed, self._owes_close, self._cause = True, bool(self.feeds.receivers), cause
            self.sources.close(cause)

    def adopt(self) -> None:
        known = {*self.sources.names(), *self.feeds.receivers}
        self._exchange.retain(lambda _, said: not isinstance(said, BrokerMessage) or said.topic in known)

    def receive(self, sender: str, message: BrokerMessage) -> None:
        if isinstance(message, Intake | Bookmarks):
            self.sources.receive(sender, message)
        else:
            self.feeds.receive(sender, message)

    def recheck(self) -> None:
        self.sources.recheck()
        self.feeds.recheck()

    def act(self) -> None:
        """Sends what is due to other hosts."""
        if self._topics.changes != self._seen_changes:
            self._seen_changes = self._topics.changes
            self.recheck()
        if self.sources.deadline <= self._exchange.now:
            self.sources.act()

    def serve(self) -> None:
        """Writes to the consumers. With many that takes a while, so datagrams should have left before."""
        for topic, envelopes in self._topics.take():
            self.feeds.take(topic, envelopes)
        if self._owes_close:
            self._owes_close = False
            self.feeds.close(self._cause)
        if self.feeds.deadline <= self._exchange.now:
            self.feeds.serve()
