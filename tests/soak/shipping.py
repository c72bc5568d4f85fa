"""One seeded run with data and no scenario.

Hosts offer a stream, a topic, a stream of fixed rate and a file, on uplinks with queues. Whatever arrives
must be intact, in order and new. After the faults, all must get the file, and everything else that is sent.
"""

from dataclasses import replace
from itertools import permutations
from random import Random

from overlayd.cluster.planner import CoordinatorConfig
from overlayd.config.host.streams import Publication, Subscription
from overlayd.host.settings import HostSettings
from overlayd.sim.fabric import Fabric, Wire
from overlayd.sim.network import PORT, Network, address_of
from tests.consumers import connect, disconnect, offer, publish
from tests.meshes.swarm import MemoryDisk, MemoryOrigin, layout_of
from tests.soak.faults import DATA_FAULTS
from tests.soak.hardship import HEALING_LIMIT, Stepping, Unsettled
from tests.soak.ledger import Garbled, Ledger

# Repair is not meant to make up for every loss on a path that is worse than this.
MOST_LOSS = 0.02
# That of a poor crystal. Much more would be measured as a queue.
MOST_DRIFT = 5e-5
ITEM_BYTES = {"stream": 700, "topic": 4, "radio": 600}
PADDING = 180
FILE_BYTES = 600_000
RADIO_RATE, RADIO_LATENCY = 0.2, 2.0
NEWS = {"min_rate": 1, "max_rate": 40, "host_cost": 1}
# All that is sent in one span must have arrived a span later, and so for some spans in a row.
SPAN, GOOD_SPANS = 1.0, 3


def _withdraw(host):
    for name in list(host.parts["streams"].publications):
        host.parts["streams"].unpublish(name)
    for name in list(host.parts["streams"].subscriptions):
        host.parts["streams"].unsubscribe(name)
    offer(host, {})
    host.parts["meshes"].transfers.drop("radio")
    host.parts["meshes"].allocation.withdraw("radio")
    host.parts["meshes"].transfers.accept(None)


class Shipping(Stepping):
    def __init__(self, seed):
        super().__init__(seed, DATA_FAULTS, MOST_LOSS, MOST_DRIFT)
        draw, self.network = self._draw, Network(self.weather, seed)
        names = [f"h{number}" for number in range(draw.choice([4, 5, 6, 7]))]
        self.coordinator = names[0]
        self.uplinks = {name: Wire(draw.uniform(2e6, 6e6)) for name in names}
        declared = draw.choice([names, names, draw.sample(names, 2), []])
        self._declared = {name: self.uplinks[name].capacity for name in declared}
        self._max_children = draw.choice([1, 2, 4])
        self._ledgers = self.stream, self.topic, self.radio = [
            Ledger(kind, draw.choice(names), names, size) for kind, size in ITEM_BYTES.items()
        ]
        self._file_source = draw.choice(names)
        self._content = Random(seed).randbytes(FILE_BYTES)
        self._disks = {name: MemoryDisk() for name in names if name != self._file_source}
        self._file_at = draw.uniform(0, 6)
        self.story.append(
            f"uplinks declared by {', '.join(declared) or 'none'}; {self._max_children} children each; "
            + "".join(f"the {ledger.kind} from {ledger.source}, " for ledger in self._ledgers)
            + f"the file from {self._file_source}"
        )
        self.network.fabric = Fabric(self.uplinks, {(a, b): [a] for a, b in permutations(names, 2)})
        self.network.on_output = lambda host, _, output: self.stream.note(host, [data for _, data in output])
        # For each host that wants the topic, its consumer once it has one.
        self._readers = {}
        for name in names:
            self._start(name)
        self.expose()
        self.run_until(draw.choice([0, 2, 2]))

    def settle(self, limit=HEALING_LIMIT):
        """The seconds until all data arrived, to stay so."""
        healed_at, good, marks = self.time, 0, []
        while good < GOOD_SPANS:
            marks.append([ledger.sent for ledger in self._ledgers])
            self.run_until(self.time + SPAN)
            if len(marks) > 1:
                shortcoming = self._shortcoming(*marks[-2:])
                good = 0 if shortcoming else good + 1
                if shortcoming and self.time > healed_at + limit:
                    raise Unsettled(f"{limit:g} s after the last fault, {shortcoming}")
        return max(self.time - healed_at - (GOOD_SPANS + 1) * SPAN, 0.0)

    def tally(self):
        return sum(ledger.arrivals for ledger in self._ledgers), 0

    def note_action(self, host):
        while host.parts["meshes"].transfers.deliveries:
            self.radio.note(host.name, host.parts["meshes"].transfers.deliveries.pop(0)[1])

    def crash(self, name):
        self._readers.pop(name, None)
        self.network.crash(name)

    def restart(self, name, snapshot=None):
        for ledger in self._ledgers:
            ledger.note_restart(name)
        self._start(name, snapshot)
        self.unsettle(name)

    def set_wishes(self, name, is_wanted):
        if name in self.network.hosts:
            for ledger in self._ledgers:
                ledger.note_restart(name)
            if not is_wanted and (reader := self._readers.pop(name, None)):
                self.network.act(name, lambda host: disconnect(host, reader))
            self.network.act(name, self._configure if is_wanted else _withdraw)

    def _shortcoming(self, firsts, ends):
        for ledger, first, end in zip(self._ledgers, firsts, ends, strict=True):
            if shortcoming := ledger.shortcoming(range(first, end)):
                return shortcoming
        for name, disk in self._disks.items():
            if disk.result is None:
                return f"{name} lacks the file"
            if disk.result != self._content:
                raise Garbled(f"{name} has a wrong file")
        return None

    def _start(self, name, snapshot=None):
        join = () if name == self.coordinator else (address_of(self.coordinator),)
        settings = HostSettings(name, (bytes(32),), name, PORT, join, uplink=self._declared.get(name))
        coordinator_config = CoordinatorConfig(snapshot=snapshot, discover="streams")
        self.network.start(
            replace(settings, max_children=self._max_children, coordinator_config=coordinator_config)
        )
        self.network.act(name, self._configure)

    def _configure(self, host):
        name = host.name
        if name == self.stream.source:
            host.parts["streams"].publish("live", Publication())
        else:
            host.parts["streams"].subscribe("live", Subscription())
        if name == self.topic.source:
            offer(host, {"news": NEWS})
        else:
            self._readers.setdefault(name, None)
        if name == self.radio.source:
            host.parts["meshes"].allocation.offer("radio", rate=RADIO_RATE)
            host.parts["meshes"].transfers.cast("radio", RADIO_LATENCY)
        else:
            host.parts["meshes"].transfers.listen("radio")
        if name in self._disks:
            host.parts["meshes"].transfers.accept(self._disks[name].open)

    def _step(self):
        for name in self.running():
            self.network.act(name, self._feed)

    def _feed(self, host):
        if host.name == self.stream.source:
            host.parts["streams"].feed("live", 0, [self.stream.issue()])
        if host.name == self.topic.source and "news" in host.parts["topics"].allocation.offers:
            publish(host, "news", [int.from_bytes(self.topic.issue())], PADDING, wait=SPAN / 2)
        if reader := self._readers.get(host.name):
            self.topic.note(
                host.name, [number.to_bytes(4) for number in reader.news() if type(number) is int]
            )
        elif host.name in self._readers and host.parts["topics"].sources.find("news"):
            self._readers[host.name] = connect(host, "news")
        if host.name == self.radio.source:
            host.parts["meshes"].transfers.feed("radio", [self.radio.issue()])
        if host.name == self._file_source and self.time >= self._file_at:
            self._send_file(host)

    def _send_file(self, host):
        """Like `overlayd send`, it calls a restarted daemon again, and withdraws the mesh at the end."""
        is_wanted = any(disk.result is None for disk in self._disks.values())
        if is_wanted and "file" not in host.parts["meshes"].allocation.offers:
            host.parts["meshes"].allocation.offer("file")
            host.parts["meshes"].transfers.send("file", layout_of(self._content), MemoryOrigin(self._content))
        elif not is_wanted and "file" in host.parts["meshes"].allocation.offers:
            host.parts["meshes"].transfers.drop("file")
            host.parts["meshes"].allocation.withdraw("file")
