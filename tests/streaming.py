"""Streams with numbered datagrams, in virtual time."""

from collections import Counter, defaultdict
from itertools import pairwise

from overlayd.streams.status import stream_states
from tests.simulated import Overlay


class Studio(Overlay):
    """An overlay that can play streams, and records what each subscriber gets."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.sent = defaultdict(list)
        self.received = defaultdict(list)
        self.arrived_at = defaultdict(list)
        self.wire_bytes = Counter()
        self.blocks = lambda source, receiver, datagram: False
        self.network.on_output = self._record
        self.network.filter = self._watch
        self._players = {}

    def _record(self, host, stream, output):
        for layer, datagram in output:
            self.received[host, stream, layer].append(datagram)
            self.arrived_at[host].append(self.network.now)

    def _watch(self, source, receiver, datagram):
        self.wire_bytes[source.host, receiver] += len(datagram) + 28
        return not self.blocks(source, receiver, datagram)

    def publisher(self, name="origin", stream="live", publication=None, **settings):
        self.start(name, **settings)
        self.publish(name, stream, **(publication or {}))

    def subscriber(self, name, stream="live", subscription=None, **settings):
        self.start(name, **settings)
        self.subscribe(name, stream, **(subscription or {}))
        self.run_until(lambda: name in self.parents(stream))

    def chain(self, *names, publication=None, **last_settings):
        """A publisher and a line of subscribers."""
        self.publisher(publication=publication, max_children=1)
        for name in names:
            self.subscriber(name, max_children=1, **(last_settings if name == names[-1] else {}))

    def play(self, per_second, size=1000, layer=0, stream="live", host="origin"):
        """From now on, as time runs."""
        self._players[host, stream, layer] = [per_second, size, 0.0]

    def run(self, seconds):
        end = self.network.now + seconds
        while self.network.now < end - 1e-6:
            step = min(0.005, end - self.network.now)
            for (host, stream, layer), player in self._players.items():
                player[2] += player[0] * step
                count, player[2] = divmod(player[2], 1)
                if count and host in self.hosts:
                    self.send(int(count) * [player[1]], layer, stream, host)
            super().run(step)

    def send(self, sizes, layer=0, stream="live", host="origin"):
        sent = self.sent[stream, layer]
        datagrams = [(b"%d," % (len(sent) + n) * size)[:size] for n, size in enumerate(sizes)]
        sent += datagrams
        self.network.act(host, lambda h: h.parts["streams"].feed(stream, layer, datagrams))

    def finish(self, seconds=2):
        self._players.clear()
        self.run(seconds)

    def numbers(self, host, layer=0, stream="live"):
        return [int(datagram.partition(b",")[0]) for datagram in self.received[host, stream, layer]]

    def has_all(self, host, layer=0, stream="live"):
        return self.received[host, stream, layer] == self.sent[stream, layer] != []

    def has_all_since_its_first(self, host):
        numbers = self.numbers(host)
        return numbers == list(range(numbers[0], len(self.sent["live", 0])))

    def longest_gap(self, host):
        times = [*self.arrived_at[host], self.network.now]
        return max(later - earlier for earlier, later in pairwise(times))

    def state(self, host, stream="live"):
        return stream_states(self.hosts[host].parts["streams"])[stream]

    def wire_rate(self, sender, receiver, seconds):
        before = self.wire_bytes[sender, receiver]
        self.run(seconds)
        return 8 * (self.wire_bytes[sender, receiver] - before) / seconds
