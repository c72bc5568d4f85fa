"""One seeded run of a topic with real producers and consumers, whose hosts pause, restart and are overloaded.

Every accepted message must be delivered or counted in a gap, with nothing published afterwards to show it.
A named consumer of the acknowledged class must get them all, unless their source has crashed.
"""

from dataclasses import replace
from itertools import permutations

from overlayd.cluster.planner import CoordinatorConfig
from overlayd.host.settings import HostSettings
from overlayd.sim.fabric import Fabric, Wire
from overlayd.sim.network import PORT, Network, address_of
from overlayd.topics.data.saved import SAVED, restore, save
from overlayd.topics.data.sequencing import parse_position
from tests.consumers import connect, disconnect, offer, publish
from tests.soak.faults import TOPIC_FAULTS
from tests.soak.hardship import HEALING_LIMIT, Stepping, Unsettled
from tests.soak.ledger import Garbled

MOST_LOSS = 0.05
MOST_DRIFT = 5e-5
# Longer than all the faults together.
RETENTION = 120
CLASSES = {"sure": {"delivery": "acknowledged", "retention": RETENTION}, "plain": {"hide": ["p"]}}
# So small that a burst fills them.
LOG_BYTES = 300_000
PADDING = 300
LONGEST_STOP = 0.75


class Lost(AssertionError):
    pass


class Consumer:
    """A named one starts each connection with no memory, as a program does that is run again."""

    def __init__(self, host, class_name, name):
        self.host, self.class_name, self.name = host, class_name, name
        self.reader = None
        self.is_away = self.is_admitted = self.has_lost_host = False
        # The last id on this connection, and what must come on it at the latest.
        self.position = self.due = None
        # The latest id on any of its connections.
        self.furthest = None
        self.deliveries = 0

    def __str__(self):
        return f"the {self.class_name} consumer {self.name or 'with no name'} at {self.host}"

    def read(self, run):
        for event in self.reader.events():
            if event["type"] == "status":
                self.is_admitted = event["status"] == "admitted"
            elif event["type"] == "gap":
                self._take_gap(parse_position(event["id"]), event["missed"], run)
            elif event["type"] == "message":
                self._take_message(parse_position(event["id"]), event["data"]["n"], run)
        if self.name and self.position:
            self.reader.consumer.acknowledge(self.position)

    def _take_gap(self, position, missed, run):
        if self.class_name == "sure" and missed is not None:
            raise Lost(f"{self} was told that it missed {missed} messages, up to {position}")
        if self.position and missed != (
            position.number - self.position.number if position.epoch == self.position.epoch else None
        ):
            raise Garbled(f"{self} was told of {missed} missed from {self.position} to {position}")
        if self.class_name == "sure" and position.number > run.dropped.get((position.epoch, self.host), 0):
            raise Lost(f"{self} was not sent the first {position.number} messages of a new source")
        self._reach(position)

    def _take_message(self, position, number, run):
        if run.accepted[position.epoch][position.number - 1] != number:
            raise Garbled(f"{self} got the wrong message as {position}")
        before = position._replace(number=position.number - 1)
        if self.position and before != self.position:
            raise Lost(f"{self} got {position} after {self.position}, with no gap")
        has_skipped = self.name and self.furthest and not self.position and before > self.furthest
        # Nobody knows the name once both its host and the source have lost their memory.
        if has_skipped and not (self.has_lost_host and position.epoch != self.furthest.epoch):
            raise Lost(f"{self} came back to {position} after {self.furthest}, with no gap")
        self.deliveries += 1
        self._reach(position)

    def _reach(self, position):
        self.position, self.has_lost_host = position, False
        self.furthest = max(self.furthest or position, position)


class Messaging(Stepping):
    def __init__(self, seed):
        super().__init__(seed, TOPIC_FAULTS, MOST_LOSS, MOST_DRIFT)
        draw, self.network = self._draw, Network(self.weather, seed)
        names = [f"h{number}" for number in range(draw.choice([2, 3, 4]))]
        self.coordinator, self.source = names[0], draw.choice(names)
        self.uplinks = {name: Wire(draw.uniform(1e7, 3e7)) for name in names}
        self._uplink = draw.choice([None, self.uplinks[self.source].capacity])
        self._cpu = draw.choice([None, 5000])
        self._discover = "streams" if seed % 4 else "off"
        self._topic = {"max_rate": 2000, "message_size": PADDING + 20, "classes": CLASSES}
        kinds = [("sure", "desk"), ("sure", "desk"), ("sure", "book"), ("sure", None), ("plain", None)]
        self.consumers = [
            Consumer(host, *kind)
            for host in names
            for kind in dict.fromkeys(draw.sample(kinds, draw.randint(1, 3)))
        ]
        self.story.append(f"from {self.source}, with an uplink of {self._uplink} and a cpu of {self._cpu}")
        # For each epoch, what the messages held.
        self.accepted = {}
        # By epoch and host, how many a source had dropped before it first heard of that host's needs.
        self.dropped = {}
        self.batch, self._issued, self._submission = draw.choice([1, 5]), 0, None
        self._stopping, self._saved = {}, {}
        self.network.fabric = Fabric(self.uplinks, {(a, b): [a] for a, b in permutations(names, 2)})
        for name in names:
            self._start(name)
        self.expose()
        self.run_until(draw.choice([0, 2, 2]))

    def settle(self, limit=HEALING_LIMIT):
        """The seconds until every consumer is through. The producer goes on for a moment at most."""
        healed_at = self.time
        self.run_until(self.time + self._draw.choice([0, 0, 1]))
        self.batch = 0
        while shortcoming := self._shortcoming():
            if self.time > healed_at + limit:
                raise Unsettled(f"{limit:g} s after the last fault, {shortcoming}")
            self.run_until(self.time + self.step)
        return self.time - healed_at

    def tally(self):
        return sum(consumer.deliveries for consumer in self.consumers), 0

    def note_action(self, host):
        source = host.parts["topics"].sources.sources.get("news")
        if source is not None:
            for name in source.holds._processes:
                self.dropped.setdefault((source.last.epoch, name), source.log.oldest.number)
            source.max_log_bytes = LOG_BYTES

    def crash(self, name):
        self._stopping.pop(name, None)
        self._note_accepted()
        for consumer in self.consumers:
            if consumer.host == name and consumer.reader:
                consumer.read(self)
                consumer.reader = None
            consumer.has_lost_host |= consumer.host == name
        if name == self.source:
            self._submission = None
        self.network.crash(name)

    def stop(self, name):
        """As on SIGTERM, with a state folder."""
        self._stopping[name] = self.time + LONGEST_STOP
        self.network.act(name, lambda host: host.parts["topics"].close("stopping"))

    def restart(self, name, snapshot=None):
        if name in self.network.hosts:
            self._stopping[name] = self.time
            self._end_if_drained(name)
        self._start(name, snapshot)
        self.unsettle(name)

    def running(self):
        return [name for name in super().running() if name not in self._stopping]

    def _end_if_drained(self, name):
        host = self.network.hosts[name]
        if name in self._stopping and (host.parts["topics"].is_drained or self.time >= self._stopping[name]):
            if name == self.source:
                self._saved = SAVED.validate_python(
                    SAVED.dump_python(save(host.parts["topics"].sources))
                ).topics
            self.crash(name)

    def _shortcoming(self):
        if self._submission is not None:
            return "the producer still waits"
        last = self.network.hosts[self.source].parts["topics"].sources.sources["news"].last
        for consumer in self.consumers:
            if consumer.reader is None or not consumer.is_admitted:
                return f"{consumer} is not admitted"
            position = consumer.position or (consumer.name and consumer.furthest) or consumer.due
            if position and position < last and (position.epoch == last.epoch or consumer.position):
                return f"{consumer} is at {position}, and the source at {last}"
        return None

    def _start(self, name, snapshot=None):
        join = () if name == self.coordinator else (address_of(self.coordinator),)
        uplink = self._uplink if name == self.source else None
        settings = HostSettings(name, (bytes(32),), name, PORT, join, uplink=uplink)
        config = CoordinatorConfig(snapshot=snapshot, discover=self._discover)
        self.network.start(replace(settings, coordinator_config=config))
        self.network.act(name, self._configure)

    def _configure(self, host):
        if host.name == self.source:
            restore(host.parts["topics"].sources, self._saved, host.exchange.now)
            self._saved = {}
        offer(host, {"news": self._topic} if host.name == self.source else {}, self._cpu)

    def _step(self):
        for name in super().running():
            self.network.act(name, self._use)
            self._end_if_drained(name)

    def _use(self, host):
        self._note_accepted()
        is_open = not host.parts["topics"].is_closed and host.parts["topics"].sources.find("news")
        if host.name == self.source and self.batch and self._submission is None and is_open:
            self._epoch, self._noted = host.parts["topics"].sources.sources["news"].last.epoch, 0
            self._submission = publish(
                host, "news", range(self._issued, self._issued + self.batch), PADDING, 1
            )
            self._note_accepted()
        for consumer in self.consumers:
            if consumer.host == host.name:
                self._serve(host, consumer, is_open)

    def _serve(self, host, consumer, is_open):
        if consumer.reader:
            consumer.read(self)
            if consumer.is_admitted and consumer.due is None and self.accepted:
                epoch = max(self.accepted)
                consumer.due = parse_position(f"{epoch}-{len(self.accepted[epoch])}")
            if consumer.is_away or consumer.reader.is_closed:
                disconnect(host, consumer.reader)
                consumer.reader = None
        elif is_open and not consumer.is_away:
            consumer.reader = connect(host, "news", consumer.class_name, name=consumer.name)
            consumer.position = consumer.due = None
            consumer.is_admitted = False

    def _note_accepted(self):
        if (submission := self._submission) is not None:
            count, self._noted = submission.accepted - self._noted, submission.accepted
            self.accepted.setdefault(self._epoch, []).extend(range(self._issued, self._issued + count))
            self._issued += count
            if submission.is_decided:
                self._submission = None
