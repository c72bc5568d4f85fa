"""Topics whose producers never tire, over simulated links that nobody has declared."""

from statistics import fmean
from typing import NamedTuple

from overlayd.cluster.planner import CoordinatorConfig
from overlayd.sim.fabric import Fabric, Wire
from overlayd.sim.network import Conditions
from tests.consumers import connect, offer, publish
from tests.streaming import Studio

STEP = 0.02


class Use(NamedTuple):
    """Of the narrow wire: the parts of its capacity that it carried and dropped, and its mean queue."""

    carried: float
    dropped: float
    queue: float
    # Each reader's messages a second.
    rates: list[float]


class Flooded:
    """All that `source` sends to the `narrow` hosts crosses one wire."""

    def __init__(self, capacity, round_trip=0.001, loss=0.0, seed=0, narrow="ab", **settings):
        config = CoordinatorConfig(**{"discover": "streams"} | settings)
        self.overlay = Studio(Conditions(latency=round_trip / 2), seed, config)
        self.network, self.wire = self.overlay.network, Wire(capacity, loss=loss)
        self.network.fabric = Fabric({"w": self.wire}, {("source", host): ["w"] for host in narrow})
        for name in ("source", "a", "b"):
            self.overlay.start(name)
        # Each reader's topic and host, and all that it has been told.
        self.readers, self.news = [], []
        self.sent, self._topics, self._submissions = {}, {}, {}

    def do(self, name, action, /, *arguments):
        results = []
        self.network.act(name, lambda host: results.append(action(host, *arguments)))
        return results[0]

    def offer(self, topic, weight=1, **keys):
        classes = {"default": {"delivery": "acknowledged", "utility": {"weight": weight}}}
        self._topics[topic], self.sent[topic] = {"max_rate": 100_000, "classes": classes, **keys}, 0
        self.do("source", offer, self._topics)

    def admit(self, topic, host):
        self.overlay.run_until(lambda: self.topics(host).sources.find(topic))
        reader = self.do(host, connect, topic)
        self.overlay.run_until(lambda: reader.connection.told is None)
        reader.news()
        self.readers.append((topic, reader))
        self.news.append([])

    def topics(self, host="source"):
        return self.overlay.hosts[host].parts["topics"]

    def flood(self, seconds, topics=None, padding=1000):
        wire, queues = self.wire, []
        carried, dropped, counts = wire.carried_bytes, wire.dropped_bytes, list(map(len, self.news))
        for _ in range(round(seconds / STEP)):
            for topic in self._topics if topics is None else topics:
                self._produce(topic, padding)
            self.overlay.run(STEP)
            queues.append(wire.backlog(self.network.now))
        for (_, reader), news in zip(self.readers, self.news, strict=True):
            news += reader.news()
        whole = wire.capacity * seconds / 8
        rates = [(len(news) - count) / seconds for news, count in zip(self.news, counts, strict=True)]
        return Use(
            (wire.carried_bytes - carried) / whole,
            (wire.dropped_bytes - dropped) / whole,
            fmean(queues),
            rates,
        )

    def has_delivered_all(self):
        """Every reader has had every message in order, and was never put out."""
        self.flood(4, topics=())
        wanted = (list(range(self.sent[topic])) for topic, _ in self.readers)
        return self.news == list(wanted)

    def _produce(self, topic, padding):
        waiting = self._submissions[topic] = [s for s in self._submissions.get(topic, ()) if not s.is_decided]
        while len(waiting) < 2:
            numbers = range(self.sent[topic], self.sent[topic] + 200)
            waiting.append(self.do("source", publish, topic, numbers, padding, 600))
            self.sent[topic] += len(numbers)
