"""What both kinds of run share: bad weather throughout, and a few overlapping faults drawn from a seed."""

from collections import Counter
from heapq import heappop, heappush
from random import Random

from overlayd.sim.network import Conditions
from tests.soak.faults import OUTAGES
from tests.soak.unsteady import Unsteady

FAULTS_BEGIN_WITHIN = 4.0
# A blink, about the time to an eviction, well past it, about a lease, and past that.
LENGTHS = ((0.01, 0.5), (0.6, 1.6), (1.6, 3.0), (3.0, 5.0), (5.0, 7.0))
HEALING_LIMIT = 40.0


class Unsettled(AssertionError):
    pass


class Hardship:
    """A subclass has a `network`, its `coordinator`, the `time`, `run_until`, `crash` and `restart`."""

    def __init__(self, seed, faults, most_loss, most_drift):
        self._draw = draw = Random(f"faults {seed}")
        self._faults, self._most_drift = faults, most_drift
        latency = draw.uniform(0.002, 0.02)
        self.weather = Conditions(
            latency, latency * draw.random(), draw.uniform(0, most_loss), draw.uniform(0, 0.1)
        )
        self.story = []
        self.cuts = Counter()
        self.outages = self.storms = 0

    def expose(self):
        """Call it once all hosts have started."""
        self.names = list(self.network.hosts)
        for name in self.names:
            self.unsettle(name)
        self.network.filter = lambda source, receiver, _: not self.cuts.get((source.host, receiver))

    def suffer(self):
        draw, agenda, began_at = self._draw, [], self.time
        for _ in range(draw.randint(3, 6)):
            length = draw.uniform(*draw.choice(LENGTHS))
            time = began_at + draw.uniform(0, FAULTS_BEGIN_WITHIN)
            heappush(agenda, (time, length, draw.choice(self._faults), None))
        while agenda:
            time, length, fault, begun = heappop(agenda)
            self.run_until(time)
            self.note_circumstances()
            if begun is not None:
                next(begun, None)
                self.outages -= fault in OUTAGES
            elif self.running():
                self.outages += fault in OUTAGES
                begun = fault(self, draw)
                self.story.append(f"{time:.3f} to {time + length:.3f} s: {next(begun)}")
                heappush(agenda, (time + length, length, fault, begun))
            self.note_circumstances()

    def note_circumstances(self):
        """Called before and after a fault begins or ends."""

    def note_action(self, host):
        """Called whenever a host has acted."""

    def running(self):
        return [name for name, host in self.network.hosts.items() if not host.is_frozen]

    def freeze(self, name):
        self.network.hosts[name].is_frozen = True

    def thaw(self, name):
        """Its timers run before it reads anything, which is the worse order."""
        self.network.hosts[name].is_frozen = False
        self.network.act(name, lambda _: None)
        self.network.act(name, Unsteady.read_backlog)

    def unsettle(self, name):
        hosts, pace = self.network.hosts, 1 + self._draw.uniform(-self._most_drift, self._most_drift)
        hosts[name] = Unsteady(hosts[name], pace, self.network.now, self.note_action)


class Stepping(Hardship):
    """A run whose users act in `_step`, every `step` seconds."""

    step = 0.05
    _step_at = 0.0

    @property
    def time(self):
        return self.network.now

    def run_until(self, time):
        while self._step_at <= time:
            self.network.run_until(self._step_at)
            self._step_at += self.step
            self._step()
        self.network.run_until(time)
